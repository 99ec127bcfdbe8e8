"""Draw the manual's pictures. An environment's is a frame from the middle of an episode."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.image import imsave
from PIL import Image

import rmgym
from rmgym.core import ACCENT, MAIN, new_figure, pixels
from rmgym.envs import TASKS

PLAYERS = {"SingleLeg": "dp", "BidPrice": "dp", "Network": "bayes", "BookingLog": "dlp"}


def draw(env_id: str, path: Path) -> None:
    env = rmgym.make(env_id, render_mode="rgb_array")
    decide = rmgym.policy(PLAYERS.get(path.stem, "random"), env)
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


def played(agent: object, seed: int, episode: int) -> tuple[list[Any], list[float]]:
    """Return the frames of one episode of the default flight, and the regret so far at each."""
    env = rmgym.make("single-leg", reward="regret", render_mode="rgb_array")
    decide = rmgym.policy(agent, env)
    observation, _ = env.reset(seed=seed, options={"episode": episode})
    frames, regrets, ended = [env.render()], [0.0], False
    while not ended:
        observation, reward, ended, _, _ = env.step(decide(observation))
        frames.append(env.render())
        regrets.append(regrets[-1] - float(reward))
    return frames, regrets


def animate(path: Path) -> None:
    """Animate a briefly trained agent beside the optimal policy, on the same requests."""
    with tempfile.TemporaryDirectory() as folder:
        run = rmgym.train("single-leg", steps=30_000, out=folder, agents="dp")
        assert run.report is not None
        ours, best = (run.report[label].regret for label in ("ppo", "dp"))
        episode = int(np.flatnonzero((ours > best) & (best > 0))[0])
        plays = {
            "PPO, briefly trained": played(run, run.report.seed, episode),
            "The optimal policy": played("dp", run.report.seed, episode),
        }
    images = []
    for step in range(len(plays["The optimal policy"][0])):
        figure = new_figure(10, 3.7)
        for axes, (name, (frames, regrets)) in zip(
            figure.subplots(1, 2), plays.items(), strict=True
        ):
            axes.imshow(frames[step])
            axes.set_title(f"{name}: regret {regrets[step]:.0f}", weight="bold", size=14)
            axes.set_axis_off()
        images.append(Image.fromarray(pixels(figure)))
    pauses = [400] * (len(images) - 1) + [3000]
    images[0].save(path, save_all=True, append_images=images[1:], duration=pauses, loop=0)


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
    if "play" in sys.argv or len(sys.argv) == 1:
        animate(Path(__file__).parent / "play.gif")
