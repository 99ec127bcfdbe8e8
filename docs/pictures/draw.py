"""Draw a frame from the middle of an episode for each environment's page, and PPO's controls."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

import rmgym
from rmgym.envs import TASKS


def draw(env_id: str, path: Path) -> None:
    env = rmgym.make(env_id, render_mode="rgb_array")
    decide = rmgym.policy("random", env)
    observation, _ = env.reset(seed=0)
    actions, ended = [], False
    while not ended:
        actions.append(decide(observation))
        observation, _, ended, _, _ = env.step(actions[-1])
    env.reset(seed=0)
    for action in actions[: len(actions) // 2]:
        env.step(action)
    imsave(path, np.asarray(env.render()))


if __name__ == "__main__":
    for env_id, task in TASKS.items():
        if task.__name__ in sys.argv or len(sys.argv) == 1:
            draw(env_id, Path(__file__).parent / f"{task.__name__}.png")
    if "controls" in sys.argv or len(sys.argv) == 1:
        with tempfile.TemporaryDirectory() as folder:
            run = rmgym.train("single-leg", out=folder, evaluate=False)
            rmgym.controls("single-leg", run).save(Path(__file__).parent / "controls.png")
