"""Draw a frame from the middle of an episode for each environment's page, and the guides' plots."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

import rmgym
from rmgym.core import ACCENT, MAIN, new_figure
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


def draw_luck(path: Path) -> None:
    """Draw two agents' values in the same episodes, plain and less luck, on one scale."""
    report = rmgym.evaluate("hub-4", ["mean-field", "bayes"], 100)
    figure = new_figure(8, 3.2)
    plain, less_luck = figure.subplots(1, 2, sharey=True)
    for label, colour in zip(report, (MAIN, ACCENT), strict=True):
        plain.plot(report[label].value, ".", color=colour, label=label)
        less_luck.plot(report[label].value_less_luck, ".", color=colour, label=label)
    plain.set(title="Value", xlabel="episode", ylabel="revenue")
    plain.yaxis.set_major_formatter("{x:,.0f}")
    less_luck.set(title="Value less luck", xlabel="episode")
    less_luck.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    for env_id, task in TASKS.items():
        if task.__name__ in sys.argv or len(sys.argv) == 1:
            draw(env_id, Path(__file__).parent / f"{task.__name__}.png")
    if "controls" in sys.argv or len(sys.argv) == 1:
        with tempfile.TemporaryDirectory() as folder:
            run = rmgym.train("single-leg", out=folder, evaluate=False)
            rmgym.controls("single-leg", run).save(Path(__file__).parent / "controls.png")
    if "luck" in sys.argv or len(sys.argv) == 1:
        draw_luck(Path(__file__).parent / "luck.png")
