"""suite-v3's board: an opening of one screen, and then a section for each track."""

from collections import Counter
from typing import get_args

from rmgym.core import Estimate
from rmgym.reports.sections import Table
from rmgym.sweeps import board
from rmgym.sweeps.board import Results, Section, grouped, shown
from rmgym.sweeps.tracks import BEST_RIVAL
from rmgym.sweeps.verdicts import Judgement, Line, Ranking, Verdict
from rmgym.system import WARNING, decimals_for

_VERDICTS = get_args(Verdict)
_CREDITS = {
    "published instances": "The instances, and his figures, are from H. Topaloglu, Operations"
    " Research 57(3), 2009. His revenues are means of 100 runs of the Lagrangian policy with five"
    " solves, and have noise of about 1%. All the instances share one verdict.",
    "real bookings": "The bookings are from Antonio, de Almeida and Nunes, Data in Brief, 2019."
    " Every seed plays the same weeks, so intervals are over blocks of those too.",
}
_SHIPPED = (
    "The rivals' results came with rmgym, and their times are from one core of an AMD EPYC."
    " --recompute plays them here."
)
_GENERALIST = (
    "generalist comes trained on hubs, lines, random networks and legs. So on the generalisation"
    " track only the larger size is new to it."
)


class Scoreboard:
    def __init__(self, sweep: Results, judged: Judgement, version: str, is_shipped: bool) -> None:
        self._sweep = sweep
        self._judged = judged
        self._is_shipped = is_shipped
        self._level = f"{100 * judged.level:.{decimals_for(100 - 100 * judged.level, 2)}f}%"
        self._citation = (
            "Cite as: The rmgym authors. rmgym: Gymnasium environments for online booking,"
            f" version {version}, {sweep.name}."
        )

    def text(self) -> str:
        """A terminal shows the end, so the opening goes there."""
        *tracks, method, notes, _ = self._details()
        return board.sections_as_text([method, notes, *tracks, self._opening()])

    def markdown(self, links_to_files: bool = False) -> str:
        page = board.sections_as_markdown(self._opening(), self._details())
        link = f"[{board.RESULTS}]({board.RESULTS})"
        return f"{page}\nEach scenario's figures are in {link}.\n" if links_to_files else page

    def latex(self) -> str:
        return board.sections_as_latex([self._opening(), *self._details()], self._sweep.notes)

    def _opening(self) -> Section:
        judged = self._judged
        rows = []
        for track in judged.tracks:
            ranks = {(x.agent, x.is_baseline): x for x in track.ranks}
            best = ranks.get((BEST_RIVAL, True))
            for agent in judged.entries:
                own = ranks.get((agent, False))
                if counts := _counts(track.duels, agent):
                    # An interval here would seem to be that of the verdicts.
                    scores = [f"{x.score.mean:z.1f}" if x and x.score else "-" for x in (own, best)]
                    over_rival = _percent(own, with_margin=False)
                    rows.append([track.name, agent, counts, *scores, over_rival])
        headings = ["track", "entry", "verdicts", "score", "best rival's", "regret over rival's"]
        duels = [line for track in judged.tracks for line in track.duels]
        notes = [f"{agent}: {_counts(duels, agent) or 'no result'}." for agent in judged.entries]
        notes += [
            "A score is 0 for random play, and 100 for perfect foresight. The best rival is the"
            " strongest tuned analytic policy on each scenario. These means have their intervals"
            " in each track's section.",
            f"A verdict follows from its own interval alone. Up to {judged.at_once} are made at"
            f" once, {judged.rules.verdicts} for each entry, so each interval is of {self._level},"
            " and all hold together at 95%. Any other ± is a 95% interval that stands alone.",
        ]
        if any(judged.rules.trained_on.values()) and all(x.seeds == 1 for x in judged.rows):
            notes.append("With one seed, a verdict is on one trained run, and not on its method.")
        if failed := len(self._sweep.failures):
            notes.append(f"{failed} cells have no result; the notes say why.")
        warnings = [note for note in self._sweep.notes if WARNING in note]
        notes += [f"{note}." for note in (*warnings, *judged.rules.notes)] + [self._citation]
        tables = [Table(headings, rows, words=3)] if rows else []
        return Section(f"Leaderboard: {self._sweep.name}", tables, notes)

    def _details(self) -> list[Section]:
        sweep = self._sweep
        judged = self._judged
        method = [
            "A track's figures are means over its scenarios, and only those who complete it are"
            " ranked. For the newsvendor, whose regret can be negative, cost stands in for regret"
            " in scores and percentages.",
            "A difference is the entry's regret less the best rival's, on the same episodes, so"
            " below 0 is better. An exact one has no error from sampling episodes.",
            "Intervals are over seeds for an entry that the sweep trains, and otherwise over"
            " blocks of episodes.",
            "Gaps are in points of score. One to the optimum could be closed, and one to a bound"
            " perhaps not, so each is a mean over its own scenarios. A bound is on expected value,"
            " so lucky episodes can put a gap to it below 0.",
            "An episode's time includes its share of setting up. Training is for one run.",
        ]
        if self._is_shipped:
            method.append(_SHIPPED)
        if "generalist" in judged.entries:
            method.append(_GENERALIST)
        parts = [note.partition(": ") for note in sweep.notes if WARNING not in note]
        said = grouped((note, scenario) for scenario, _, note in parts)
        notes = [f"{_few(at)}: {note}." for note, at in said.items()] + board.absences(sweep)
        options = grouped((text, at) for at, text in board.tuned_options(sweep).items())
        return [
            *map(self._track, judged.tracks),
            Section("How to read it", [], method),
            Section("Notes", [], notes),
            Section("Tuned options", [], [f"{_few(at)}: {text}" for text, at in options.items()]),
        ]

    def _track(self, track: Ranking) -> Section:
        trained_on = self._judged.rules.trained_on[track.name]
        rows = [row for row in self._judged.rows if row.family == track.name]
        headings = "agent, knows, score, regret over rival's, gap to optimum, gap to bound"
        ranks = [
            [
                line.agent,
                line.knows,
                shown(line.score, 2),
                _percent(line),
                shown(line.gap_to_optimum, 2),
                shown(line.gap_to_bound, 2),
                _rounded(line.seconds_an_episode, 1000),
                "-" if line.is_baseline else _training(line, trained_on.get(line.agent)),
            ]
            for line in track.ranks
        ]
        duels = f"scenario, entry, verdict, best rival, regret, rival's, difference ({self._level})"
        tables = [
            Table([*headings.split(", "), "ms an episode", "training"], ranks, words=2),
            Table(duels.split(", "), list(map(_duel, track.duels)), words=4),
            self._beside_published(track, rows),
        ]
        bounds = grouped((row.bound, row.scenario) for row in rows)
        notes = [f"The gap is to the {name} on {_few(at)}." for name, at in bounds.items()]
        if track.name in _CREDITS:
            notes.append(_CREDITS[track.name])
        if not track.ranks:
            notes.append("No one is ranked: a scenario lacks its rivals, or random was perfect.")
        for agent, lacking in track.unranked.items():
            notes.append(f"{agent} is not ranked, since it lacks a result on {_few(lacking)}.")
        return Section(track.name.capitalize(), [x for x in tables if x.rows], notes)

    def _beside_published(self, track: Ranking, rows: list[Line]) -> Table:
        entries = [line.agent for line in track.duels]
        lines = []
        for name in filter(self._judged.rules.published.__contains__, track.bounds):
            his_bound, his_revenue = self._judged.rules.published[name]
            own = {(row.agent, row.is_baseline): row for row in rows if row.scenario == name}
            lagrangian = own["lagrangian:solves=5", True]
            ours = [lagrangian, own[lagrangian.rival, True], *(own[x, False] for x in entries)]
            bounds = his_bound, track.bounds[name]["Lagrangian"], his_revenue
            lines.append([name, *(f"{x:,.0f}" for x in bounds), *(shown(x.value, 0) for x in ours)])
        headings = ["instance", "his bound", "ours", "his revenue", "ours", "best rival's"]
        return Table([*headings, *(f"{entry}'s" for entry in entries)], lines)


def _counts(duels: list[Line], agent: str) -> str:
    counts = Counter(line.verdict for line in duels if line.agent == agent)
    return ", ".join(f"{verdict} {counts[verdict]}" for verdict in _VERDICTS if counts[verdict])


def _duel(line: Line) -> list[str]:
    words = line.scenario, line.agent, f"{line.verdict}{', exact' * line.is_exact}", line.rival
    regrets = line.regret.mean, line.regret.mean - line.behind.mean
    places = decimals_for(max(map(abs, regrets)), 4)
    return [*words, *(f"{x:z,.{places}f}" for x in regrets), readable(line.behind)]


def readable(difference: Estimate) -> str:
    """Give as many places as it takes to see whether the interval includes 0."""
    size = abs(difference.mean)
    margin = difference.margin or 0.0
    places = decimals_for(max(size, margin), 3)
    while difference.excludes_zero and round(size, places) == round(margin, places):
        places += 1
    return shown(difference, places)


def _percent(line: Line | None, with_margin: bool = True) -> str:
    if line is None or line.over_rival is None:
        return "-"
    mean, margin = line.over_rival
    if mean == margin == 0:
        return "0%"
    places = int(max(abs(mean), margin or 0) < 100)
    spread = f" ± {margin:,.{places}f}" if with_margin and margin is not None else ""
    return f"{mean:+z,.{places}f}{spread}%"


def _training(line: Line, trained_on: str | None) -> str:
    if trained_on:
        return f"{_rounded(line.training_seconds)} s on {trained_on}"
    return "37 min beforehand" if line.agent == "generalist" else "none in this sweep"


def _rounded(seconds: float | None, unit: int = 1) -> str:
    return "-" if seconds is None else f"{seconds * unit:,.{decimals_for(seconds * unit, 2)}f}"


def _few(scenarios: list[str]) -> str:
    first, *others = scenarios
    return ", ".join(scenarios) if len(others) < 6 else f"{first} and {len(others)} more"
