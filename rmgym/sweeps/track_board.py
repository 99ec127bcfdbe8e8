"""The leaderboard of a suite with tracks: a screen a track, and a plot of performance profiles."""

import io
from collections import defaultdict
from typing import Protocol

import numpy as np

from rmgym.core.drawing import PALETTE, new_figure
from rmgym.core.text import printable, table, wrapped
from rmgym.reports.sections import Table
from rmgym.sweeps.leaderboard import escaped, markdown_table, notes_and_failures, shown
from rmgym.sweeps.rows import Tables
from rmgym.sweeps.tracks import BEST_RIVAL, Track

_WITHIN = (1, 3, 10)
_DRAWN_AGENTS = 5


class Board(Tables, Protocol):
    tracks: list[Track]


def text(sweep: Board) -> str:
    parts = [printable(sweep.name), "\n".join(map(wrapped, _notes(sweep)))]
    for track in sweep.tracks:
        parts += [track.name.upper(), *(table(*each) for each in _tables(track))]
        parts.append("\n".join(map(wrapped, _track_notes(track))))
    return "\n\n".join([*parts, "TUNED OPTIONS", "\n".join(map(wrapped, _options(sweep)))])


def markdown(sweep: Board, results_file: str | None = None, plot_file: str | None = None) -> str:
    parts = [f"# Leaderboard: {escaped(sweep.name)}", _bullets(_notes(sweep))]
    for track in sweep.tracks:
        parts += [f"## {track.name.capitalize()}", *map(markdown_table, _tables(track))]
        parts.append(" ".join(map(escaped, _track_notes(track))))
    if plot_file is not None:
        parts += ["## Performance profiles", f"![The share of runs within each gap]({plot_file})"]
    parts += ["## Tuned options", _bullets(_options(sweep))]
    if results_file is not None:
        parts.append(f"Every baseline's results are in [{results_file}]({results_file}).")
    return "\n\n".join(parts) + "\n"


def profiles_png(tracks: list[Track]) -> bytes:
    """Draw the entrants, and the best of the others."""
    columns = 3
    figure = new_figure(4 * columns, 3.2 * -(-len(tracks) // columns))
    points, colours = np.geomspace(0.01, 100, 400), dict[str, str]()
    for place, track in enumerate(tracks):
        axes = figure.add_subplot(-(-len(tracks) // columns), columns, place + 1)
        entrants = {duel.agent for duel in track.duels}
        others = iter(PALETTE[:3:-1] * _DRAWN_AGENTS)
        for position, rank in enumerate(track.ranks):
            if is_leading := rank.agent in entrants or rank.agent == BEST_RIVAL:
                colours.setdefault(rank.agent, PALETTE[len(colours) % 4])
            if is_leading or position < _DRAWN_AGENTS:
                shares = (np.array(rank.gaps)[:, None] <= points).mean(axis=0)
                colour = colours.get(rank.agent) or next(others)
                label = printable(rank.agent).replace("$", r"\$")
                axes.plot(
                    points, shares, "-" if is_leading else "--", label=f" {label}", color=colour
                )
        axes.set(title=track.name, xscale="log", xlim=(0.01, 100), ylim=(-0.02, 1.02))
        axes.set(xlabel="gap to the bound, in points", ylabel="share of runs within it")
        if track.ranks:
            axes.legend(frameon=False, fontsize="small")
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def _tables(track: Track) -> list[Table]:
    ranks = [
        [rank.agent, shown(rank.score, 2), shown(rank.gap, 2)]
        + [f"{np.mean(np.array(rank.gaps) <= points):.0%}" for points in _WITHIN]
        for rank in track.ranks
    ]
    duels = [
        [duel.scenario, duel.agent, duel.verdict + ", exact" * duel.is_exact, duel.rival]
        + [shown(figure) for figure in (duel.regret, duel.rivals_regret, duel.difference)]
        for duel in track.duels
    ]
    headings = ["scenario", "agent", "verdict", "best rival", "regret", "rival's", "difference"]
    tables = [
        Table(["agent", "score", "gap", *(f"within {points}" for points in _WITHIN)], ranks),
        Table(headings, duels, words=4),
    ]
    return [each for each in tables if each.rows]


def _track_notes(track: Track) -> list[str]:
    scenarios = defaultdict(list)
    for scenario, bound in track.bounds.items():
        scenarios[bound].append(scenario)
    bounds = "; ".join(f"{bound} on {', '.join(own)}" for bound, own in scenarios.items())
    notes = [f"Gaps are to: {bounds}."] if bounds else []
    if not track.ranks:
        notes.append("No one is ranked: a scenario lacks its baselines, or random was perfect.")
    for agent, lacking in track.unranked.items():
        notes.append(f"{agent} is not ranked, since it lacks a result on {', '.join(lacking)}.")
    return notes


def _notes(sweep: Board) -> list[str]:
    seeds = max((row.seeds for row in sweep.rows), default=0)
    over = f"{seeds} seeds, each with its own training and episodes"
    if seeds < 2:
        over = "the episodes of one seed, which leaves out the luck of training"
    return [
        "A score is 0 for random play, and 100 for perfect foresight. The gap is the points to the"
        " best known bound, and within 3 is the share of runs whose gap is at most 3.",
        "Only those who complete a track are ranked. best rival takes the best tuned baseline on"
        " each scenario. A difference in regret is paired, and below 0 is better.",
        f"± gives a 95% interval over {over}.",
        *notes_and_failures(sweep),
    ]


def _options(sweep: Board) -> list[str]:
    tuned = defaultdict(list)
    for row in sweep.rows:
        if row.is_baseline and ":" in row.agent:
            tuned[row.scenario].append(row.agent)
    return [f"{scenario}: {'; '.join(sorted(labels))}" for scenario, labels in tuned.items()]


def _bullets(lines: list[str]) -> str:
    return "\n".join(f"- {escaped(line)}" for line in lines)
