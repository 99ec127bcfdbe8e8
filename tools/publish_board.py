"""Publish the board from the results that come with rmgym: `python tools/publish_board.py DATA`.

It writes the leaderboard, its picture and its CSV in docs, and the README's sentence about it.
"""

import re
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

import rmgym
from rmgym.core import FAINT, PALETTE, new_figure
from rmgym.reports.plot_parts import add_legend
from rmgym.sweeps.store import LEARNED

ROOT = Path(__file__).parents[1]
PICTURE = "![Each entry's regret beyond the best rival's, by track](../pictures/leaderboard.png)"


def draw(results: rmgym.Sweep, path: Path) -> None:
    """Draw the board's first table, with a dot and an interval for each verdict."""
    figure = new_figure(7.5, 4.8)
    axes = figure.subplots()
    dots = {}
    for row, track in enumerate(results.tracks):
        for place, duel in enumerate(track.duels):
            assert duel.percent
            height = row + 0.24 * (place - (len(track.duels) - 1) / 2)
            colour = PALETTE[LEARNED.index(duel.agent)]
            mean, margin = duel.percent
            dots[duel.agent] = axes.errorbar(mean, height, xerr=margin, fmt="o", color=colour, ms=5)
    axes.axvspan(-1, 1, color=FAINT, alpha=0.6, lw=0)
    axes.axvline(0, color="k", lw=0.8)
    axes.set_xscale("symlog", linthresh=3)
    ticks = [tick for tick in (-100, -10, -3, -1, 0, 1, 3, 10, 100) if tick > axes.get_xlim()[0]]
    axes.set_xticks(ticks, [f"{tick:+}%" if tick else "0" for tick in ticks])
    axes.set_yticks(range(len(results.tracks)), [track.name for track in results.tracks])
    axes.set(xlabel="regret beyond the best analytic policy's (less is better)")
    axes.invert_yaxis()
    axes.minorticks_off()
    axes.grid(axis="y", color=FAINT, lw=0.5)
    axes.spines[["top", "right", "left"]].set_visible(False)
    add_legend(figure, [*dots.values()], [*dots])
    figure.savefig(path, dpi=110)


def headline(results: rmgym.Sweep) -> str:
    """Return the README's sentence about the default learner."""
    duels = [duel for track in results.tracks for duel in track.duels if duel.agent == "learner"]
    counts = Counter(duel.verdict for duel in duels)
    return (
        "our tuned PPO, `learner`, beats the best hand-designed policy on"
        f" {counts['wins'] or 'none'} of {len(duels)} tracks. It loses {counts['loses']}, is within"
        f" 1% on {counts['level']}, and {counts['undecided']} are too noisy to call."
    )


def pages(results: rmgym.Sweep) -> dict[Path, str]:
    """Return the content of each page that has a figure from the board."""
    board = (results.folder / "leaderboard.md").read_text("utf-8")
    readme = (ROOT / "README.md").read_text("utf-8")
    return {
        ROOT / "docs/reference/leaderboard.md": board.replace("|\n\n", f"|\n\n{PICTURE}\n\n", 1),
        ROOT / "README.md": re.sub("(?<=<!--board-->).*(?=<!--end-->)", headline(results), readme),
    }


def main(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        results = rmgym.sweep("suite-v3", folder, data=data)
        for path, text in pages(results).items():
            path.write_text(text, "utf-8")
        shutil.copy(results.folder / "results.csv", ROOT / "docs/reference")
        draw(results, ROOT / "docs/pictures/leaderboard.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
