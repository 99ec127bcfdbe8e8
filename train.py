"""Train an agent and report its regret: `python train.py SCENARIO`, the same as `rmgym train`."""

import sys

from rmgym.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
