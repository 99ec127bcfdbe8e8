"""Train the generalist from scratch, as its shipped weights were: `make generalist`.

`rmgym train` would choose among the rounds on a few hundred episodes. This keeps the last.
"""

import sys
from pathlib import Path

import torch

from baselines.generalist.network import shipped
from baselines.generalist.training import Training
from rmgym.scenarios import load_scenario
from rmgym.system.terminal import progress

INSTANCES = Path(__file__).parents[1] / "baselines" / "generalist" / "training-instances.json"
STEPS, SEED = 2_400_000, 0


def main(out: Path) -> None:
    torch.set_num_threads(1)
    training = Training(load_scenario(INSTANCES).for_training(), STEPS, scratch=True)
    with progress("training", True) as update:
        training.train(SEED, lambda steps: update(steps / STEPS, f"{steps:,} steps") is None)
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_bytes(training.save())
    is_same = training.save() == shipped().to_bytes()
    print(f"{out} {'is the same as' if is_same else 'differs from'} the shipped weights.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
