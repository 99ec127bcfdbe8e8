"""A sweep's leaderboard: an opening of one screen, a section for each track, and the notes.

A *track* is a group of scenarios. An *entry* is an agent under test, and the *rivals* are the
baselines. A *duel* is an entry's comparison with the best rival, which ends in a verdict. A *cell*
is one scenario, agent and seed. `scores.py` computes the figures, and this file lays them out.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeVar, get_args

from rmgym.core import Estimate, Verdict
from rmgym.reports import Block, Heading, Table, Text, number
from rmgym.sweeps.cells import Cell, Outcome
from rmgym.sweeps.scores import BEST_RIVAL, Line, Scores, Track
from rmgym.sweeps.store import Index
from rmgym.system import WARNING, decimals_for, enough_places

_K = TypeVar("_K")

_CREDITS = {
    "published instances": "The instances, and his figures, are from H. Topaloglu, Operations"
    " Research 57(3), 2009. His revenues are means of 100 runs of the Lagrangian policy with five"
    " solves, and have noise of about 1%. All the instances share one verdict.",
    "real bookings": "The bookings are from Antonio, de Almeida and Nunes, Data in Brief, 2019."
    " Every seed plays the same weeks, so intervals are over blocks of those too.",
}
_METHOD = [
    "A track's figures are means over its scenarios, and only those who complete it are ranked."
    " For the newsvendor, whose regret can be negative, cost stands in for regret in scores and"
    " percentages.",
    "A difference is the entry's regret less the best rival's, on the same episodes, so below 0 is"
    " better. An exact one has no error from sampling episodes.",
    "Where demand has a model, each episode has its luck taken out, which changes no expectation.",
    "Intervals are over seeds for an entry that the sweep trains, and otherwise over blocks of"
    " episodes.",
    "Gaps are in points of score. One to the optimum could be closed, and one to a bound perhaps"
    " not, so each is a mean over its own scenarios. A bound is on expected value, so lucky"
    " episodes can put a gap to it below 0.",
    "An episode's time includes its share of setting up. Training is for one run.",
]
_SHIPPED = (
    "The rivals' results came with rmgym, and their times are from one core of an AMD EPYC."
    " --recompute plays them here."
)
_GENERALIST = (
    "generalist comes trained on hubs, lines, random networks and legs. So on the generalisation"
    " track only the larger size is new to it."
)


class Board:
    """The parts of the board, each as a list of blocks."""

    def __init__(
        self, index: Index, scores: Scores, outcomes: Mapping[Cell, Outcome], notes: list[str]
    ) -> None:
        self._index = index
        self._scores = scores
        self._outcomes = outcomes
        self._notes = notes
        self._is_suite = index.name.startswith("suite-v")
        self._level = f"{100 * scores.level:.{decimals_for(100 - 100 * scores.level, 2)}f}%"

    def opening(self) -> list[Block]:
        """Return each entry's verdicts and score by track, with notes on how to read them."""
        scores = self._scores
        rows = []
        for track in scores.tracks:
            # Keyed by (label, is_baseline), since an entry may have the same label as a baseline.
            ranks = {(line.agent, line.is_baseline): line for line in track.ranks}
            for agent in scores.entries:
                if counts := _counts(track.duels, agent):
                    own = ranks.get((agent, False))
                    # An interval here would seem to be that of the verdicts, so there is none.
                    lines = own, ranks.get((BEST_RIVAL, True))
                    means = [number(x and x.score and x.score.mean, 1) for x in lines]
                    over_rival = _percent(own and own.over_rival, with_margin=False)
                    rows.append([track.name, agent, counts, *means, over_rival])
        duels = [line for track in scores.tracks for line in track.duels]
        notes = [f"{agent}: {_counts(duels, agent) or 'no verdict'}." for agent in scores.entries]
        rival = "tuned analytic policy" if self._is_suite else "baseline that was run"
        correction = (
            f"Up to {scores.at_once} are made at once, {scores.rules.verdicts} for each entry, so"
            f" each interval is of {self._level}, and all hold together at 95%. Any other ± is a"
            " 95% interval that stands alone."
        )
        notes += [
            "A score is 0 for random play, and 100 for perfect foresight. The best rival is the"
            f" strongest {rival} on each scenario. These means have their intervals in each track's"
            " section.",
            "A verdict follows from its own interval alone, and is level if that lies within 1% of"
            " the rival's regret." + f" {correction}" * (scores.at_once > 1),
        ]
        if any(scores.rules.trained_on.values()) and all(row.seeds == 1 for row in scores.rows):
            notes.append("With one seed, a verdict is on one trained run, and not on its method.")
        if failed := sum(bool(outcome.failure) for outcome in self._outcomes.values()):
            notes.append(f"{failed} cells have no result; the notes say why.")
        notes += [f"{note}." for note in scores.rules.notes]
        notes.append(
            "Cite as: The rmgym authors. rmgym: Gymnasium environments for online booking,"
            f" version {self._index.rmgym}{f', {self._index.name}' * self._is_suite}."
        )
        headings = ["track", "entry", "verdicts", "score", "best rival's", "regret over rival's"]
        return [
            Heading(f"Leaderboard: {self._index.name}", level=1),
            *(Text(f"{note}.", "warning") for note in self._notes if WARNING in note),
            *[Table(headings, rows, words=3)] * bool(rows),
            notes,
        ]

    def tracks(self) -> list[Block]:
        return [block for track in self._scores.tracks for block in self._track(track)]

    def _track(self, track: Track) -> list[Block]:
        rows = [row for row in self._scores.rows if row.family == track.name]
        trained_on = self._scores.rules.trained_on.get(track.name, {})
        ranks = [
            [
                line.agent,
                line.knows,
                number(line.score, 2),
                _percent(line.over_rival),
                number(line.gap_to_optimum, 2),
                number(line.gap_to_bound, 2),
                _rounded(line.seconds_an_episode, 1000),
                "-" if line.is_baseline else _training(line, trained_on.get(line.agent)),
            ]
            for line in track.ranks
        ]
        of_ranks = "agent, knows, score, regret over rival's, gap to optimum, gap to bound"
        of_duels = "scenario, entry, verdict, best rival, regret, rival's"
        tables = [
            Table([*of_ranks.split(", "), "ms an episode", "training"], ranks, words=2),
            Table(
                [*of_duels.split(", "), f"difference ({self._level})"],
                [*map(_duel, track.duels)],
                4,
            ),
            self._beside_published(track, rows) if self._is_suite else _every_result(rows),
        ]
        bounds = _grouped((row.bound, row.scenario) for row in rows)
        notes = [f"The gap is to the {name} on {_few(at)}." for name, at in bounds.items()]
        if track.name in _CREDITS:
            notes.append(_CREDITS[track.name])
        if not track.ranks:
            notes.append("No one is ranked: a scenario lacks its rivals, or random was perfect.")
        for agent, lacking in track.unranked.items():
            notes.append(f"{agent} is not ranked, since it lacks a result on {_few(lacking)}.")
        return [Heading(track.name.capitalize()), *(each for each in tables if each.rows), notes]

    def _beside_published(self, track: Track, rows: list[Line]) -> Table:
        """Return Topaloglu's bound and revenue on each of his instances, beside ours."""
        published = self._scores.rules.published
        entries = [line.agent for line in track.duels]
        lines = []
        for name in filter(published.__contains__, track.bounds):
            his_bound, his_revenue = published[name]
            own = {(row.agent, row.is_baseline): row for row in rows if row.scenario == name}
            lagrangian = own["lagrangian:solves=5", True]
            ours = [lagrangian, own[lagrangian.rival, True], *(own[x, False] for x in entries)]
            figures = his_bound, track.bounds[name]["Lagrangian"], his_revenue
            lines.append(
                [name, *(number(x, 0) for x in figures), *(number(x.value, 0) for x in ours)]
            )
        headings = ["instance", "his bound", "ours", "his revenue", "ours", "best rival's"]
        return Table([*headings, *(f"{entry}'s" for entry in entries)], lines)

    def remarks(self) -> list[Block]:
        """Return the method, what reports say of the agents, and why any cell has no result."""
        outcomes = self._outcomes
        method = _METHOD + [_SHIPPED] * any(x.summary and not x.report for x in outcomes.values())
        method += [_GENERALIST] * ("generalist" in self._scores.entries)
        parts = [note.partition(": ") for note in self._notes if WARNING not in note]
        said = _grouped((note, scenario) for scenario, _, note in parts)
        notes = [f"{_few(at)}: {note}." for note, at in said.items()]
        refusals = _grouped(
            ((cell.agent, why.removeprefix(f"{cell.agent}: ")), cell.scenario)
            for cell, outcome in outcomes.items()
            if (why := outcome.not_applicable)
        )
        for (agent, why), scenarios in refusals.items():
            notes.append(f"{agent} does not apply to {', '.join(scenarios)}: {why}.")
        for (scenario, _, agent, seed, _), outcome in outcomes.items():
            if outcome.failure:
                notes.append(f"No result for {agent} on {scenario}, seed {seed}: {outcome.failure}")
        blocks: list[Block] = [Heading("How to read it"), method, Heading("Notes"), notes]
        return blocks if notes else blocks[:2]

    def tuned_options(self) -> list[Block]:
        """Return the options that the rivals have on each scenario, as in `lagrangian:solves=5`."""
        rivals = [row for row in self._scores.rows if row.is_baseline and ":" in row.agent]
        by_scenario = _grouped((row.scenario, row.agent) for row in rivals)
        options = _grouped(("; ".join(sorted(labels)), at) for at, labels in by_scenario.items())
        lines = [f"{_few(at)}: {text}" for text, at in options.items()]
        return [Heading("Tuned options"), lines] if lines and self._is_suite else []


def _every_result(rows: list[Line]) -> Table:
    lines = []
    for row in rows:
        size = max(abs(row.regret.mean), row.regret.margin or 0)
        places = enough_places(size, decimals_for(max(size, 0.1), 3), row.value.mean)
        lines.append([row.scenario, row.agent, number(row.regret, places), number(row.score, 1)])
    return Table(["scenario", "agent", "regret", "score"], lines, words=2)


def _counts(duels: list[Line], agent: str) -> str:
    """Return how many of each verdict an agent has, as in "wins 2, level 1"."""
    counts = Counter(line.verdict for line in duels if line.agent == agent)
    return ", ".join(f"{each} {counts[each]}" for each in get_args(Verdict) if counts[each])


def _duel(line: Line) -> list[str]:
    words = line.scenario, line.agent, f"{line.verdict}{', exact' * line.is_exact}", line.rival
    regrets = line.regret.mean, line.regret.mean - line.behind.mean
    places = decimals_for(max(map(abs, regrets)), 4)
    return [*words, *(number(each, places) for each in regrets), readable(line.behind)]


def readable(difference: Estimate) -> str:
    """Write a difference with as many places as it takes to see whether its interval includes 0."""
    size = abs(difference.mean)
    margin = difference.margin or 0.0
    places = decimals_for(max(size, margin), 3)
    while difference.excludes_zero and round(size, places) == round(margin, places):
        places += 1
    return number(difference, places)


def _percent(figure: Estimate | None, with_margin: bool = True) -> str:
    if figure is None or figure == (0, 0):
        return "0%" if figure else "-"
    places = int(max(abs(figure.mean), figure.margin or 0) < 100)
    text = number(figure if with_margin else figure.mean, places)
    return f"{text}%" if text.startswith("-") else f"+{text}%"


def _training(line: Line, trained_on: str | None) -> str:
    if line.training_seconds is not None:
        return f"{_rounded(line.training_seconds)} s on {trained_on}"
    return "37 min beforehand" if line.agent == "generalist" else "-"


def _rounded(seconds: float | None, unit: int = 1) -> str:
    return "-" if seconds is None else number(seconds * unit, decimals_for(seconds * unit, 2))


def _grouped(pairs: Iterable[tuple[_K, str]]) -> dict[_K, list[str]]:
    """Return the distinct words that go with each key."""
    groups = defaultdict(list)
    for key, word in dict.fromkeys(pairs):
        groups[key].append(word)
    return groups


def _few(scenarios: list[str]) -> str:
    """List the scenarios, or if they are many, name the first and count the others."""
    first, *others = scenarios
    return ", ".join(scenarios) if len(others) < 6 else f"{first} and {len(others)} more"
