"""A sweep's leaderboard: an opening of one screen, a section for each track, and the notes.

A *track* is a group of scenarios. An *entry* is an agent under test, and the *rivals* are the
baselines. A *duel* is an entry's comparison with the best rival, which ends in a verdict. A *cell*
is one scenario, agent and seed. `scores.py` computes the figures, and this file lays them out.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar, get_args

from rmgym.core import Estimate, Verdict
from rmgym.reports import Block, Heading, Table, Text, number
from rmgym.sweeps.cells import Cell, Outcome
from rmgym.sweeps.scores import Duel, Line, Scores, Track
from rmgym.sweeps.store import Index
from rmgym.system import WARNING, decimals_for, enough_places

_K = TypeVar("_K")

_HEADINGS = (
    "agent, score, regret over rival's, training, knows, gap to optimum, gap to bound, ms/episode"
)
_COLUMNS_IN_A_TERMINAL = 4

_CREDITS = {
    "published instances": [
        "The instances, and his figures, are from H. Topaloglu, Operations Research 57(3), 2009."
        " His revenues are means of 100 runs of the Lagrangian policy with five solves, and have"
        " noise of about 1%."
    ],
    "real bookings": [
        "The bookings are from Antonio, de Almeida and Nunes, Data in Brief, 2019. Every seed plays"
        " the same weeks, so intervals are over blocks of those too."
    ],
}
_METHOD = [
    "A score is 0 for random play, and 100 for perfect foresight. A track's figures are means over"
    " its scenarios, and only those who complete it are ranked. Its percentages weigh each scenario"
    " by 1 over random's regret there, as the score does.",
    "For the newsvendor, whose regret can be negative, cost stands in for regret in scores and"
    " percentages. Where the best rival scores over 99, there is no percentage of its regret.",
    "Agents play the same episodes. Where demand has a model, each episode has its luck taken out,"
    " which changes no expectation. Exact values are used where both agents have one.",
    "Intervals are over seeds for an entry that the sweep trains, and otherwise over blocks of"
    " episodes. Each interval outside the first table is 95%, and stands alone.",
    "Gaps are in points of score. One to the optimum could be closed, and one to a bound perhaps"
    " not, so each is a mean over its own scenarios. A bound is on expected value, so lucky"
    " episodes can put a gap to it below 0.",
    "An episode's time includes its share of setting up. Training is for one run.",
]
_SHIPPED = (
    "Some results came with rmgym, and their times are from one core of an AMD EPYC. --recompute"
    " plays them here."
)
_GENERALIST = (
    "generalist comes trained on hubs, lines, random networks and legs. So on the generalisation"
    " track only the larger size is new to it."
)


@dataclass
class Board:
    """The parts of the board, each as a list of blocks."""

    _index: Index
    _scores: Scores
    _outcomes: Mapping[Cell, Outcome]
    _notes: list[str]
    _is_suite: bool

    def blocks(self, is_whole: bool = True) -> list[Block]:
        """Return the board. Unless `is_whole`, it is narrow, and leaves out the method."""
        tracks = [block for track in self._scores.tracks for block in self._track(track, is_whole)]
        return self._opening() + tracks + self._remarks() + self._method() * is_whole

    def against(self, other: str) -> list[Block]:
        """Return a table of each entry's difference from one agent."""
        rows = [
            [track, agent, _verdict(duel)]
            for agent in self._scores.entries
            for track, duel in self._scores.difference(agent, other).items()
            if agent != other
        ]
        note = f"Regret minus that of {other}, in percent of the best rival's. Intervals are 95%."
        return [Table(["track", "entry", f"against {other}"], rows, words=3), [note]]

    def _opening(self) -> list[Block]:
        """Return each entry's verdict on each track, with notes on how to read them."""
        scores = self._scores
        duels = {(x.name, duel.agent): duel for x in scores.tracks for duel in x.duels}
        judged = _grouped((agent, track) for track, agent in duels)
        rows = [
            [
                track.name,
                *(_verdict(duels.get((track.name, agent))) for agent in judged),
                f"{track.solved} of {len(track.bounds)}",
                _room(track),
            ]
            for track in scores.tracks
        ]
        totals = []
        for agent in scores.entries:
            counts = Counter(duels[track, agent].verdict for track in judged.get(agent, ()))
            words = ", ".join(f"{x} on {counts[x]}" for x in get_args(Verdict) if counts[x])
            totals.append(f"{agent}: {words or 'no verdict'}.")
        rival = "tuned analytic policy" if self._is_suite else "baseline that was run"
        tracks = scores.rules.verdicts
        notes = [
            "Each figure is an entry's regret beyond the best rival's over the whole track, so"
            f" below 0 is better. The best rival is the strongest {rival} on each scenario. Level"
            " means surely within 1% of it."
            + f" Intervals are {scores.level:.1%} here, given {tracks} tracks, and 95% below."
            * (tracks > 1),
            "The room is the share of the best rival's regret that a better policy could remove. It"
            " runs from what has been achieved to an upper bound.",
        ]
        if any(x.seeds == 1 and x.training_seconds and x.agent in judged for x in scores.rows):
            notes.append("With one seed, a verdict is on one trained run, and not on its method.")
        if failed := sum(bool(outcome.failure) for outcome in self._outcomes.values()):
            notes.append(f"{failed} cells have no result; the notes say why.")
        return [
            Heading(f"Leaderboard: {self._index.name}", level=1),
            *(Text(f"{note}.", "warning") for note in self._notes if WARNING in note),
            *[Text(f"Verdicts against the best rival, one for each track. {' '.join(totals)}")]
            * bool(totals),
            Table(["track", *judged, "rival optimal on", "room"], rows, 1 + len(judged)),
            notes + [f"{note}." for note in scores.rules.notes],
        ]

    def _track(self, track: Track, is_whole: bool) -> list[Block]:
        rows = [row for row in self._scores.rows if row.family == track.name]
        trained_on = self._scores.rules.trained_on.get(track.name, {})
        width = None if is_whole else _COLUMNS_IN_A_TERMINAL
        ranks = [
            [
                line.agent,
                number(line.score, 2),
                _percent(line.over_rival),
                _training(line, trained_on.get(line.agent)),
                line.knows,
                number(line.gap_to_optimum, 2),
                number(line.gap_to_bound, 2),
                _rounded(line.seconds_an_episode, 1000),
            ][:width]
            for line in track.ranks
        ]
        # The suite has too many rivals to show each on each scenario.
        shown = [x for x in rows if not (self._is_suite and x.is_baseline) or x.agent == x.rival]
        tables = [
            Table(_HEADINGS.split(", ")[:width], ranks),
            self._beside_published(track, rows) or _by_scenario(shown),
        ]
        bounds = _grouped((row.bound, row.scenario) for row in rows)
        notes = [
            f"The gap is to the {name} on {_few(at)}." for name, at in bounds.items() if is_whole
        ]
        notes += _CREDITS.get(track.name, [])
        if not track.ranks:
            notes.append("No one is ranked: a scenario lacks its rivals, or random was perfect.")
        for agent, lacking in track.unranked.items():
            notes.append(f"{agent} is not ranked, since it lacks a result on {_few(lacking)}.")
        return [Heading(track.name.capitalize()), *(each for each in tables if each.rows), notes]

    def _beside_published(self, track: Track, rows: list[Line]) -> Table | None:
        """Return Topaloglu's bound and revenue beside ours, if the track has his instances."""
        published = self._scores.rules.published
        entries = [duel.agent for duel in track.duels]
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
        return Table([*headings, *(f"{entry}'s" for entry in entries)], lines) if lines else None

    def _remarks(self) -> list[Block]:
        """Return what reports say of the agents, and why any cell has no result."""
        parts = [note.partition(": ") for note in self._notes if WARNING not in note]
        said = _grouped((note, scenario) for scenario, _, note in parts)
        notes = [f"{_few(at)}: {note}." for note, at in said.items()]
        refusals = _grouped(
            ((cell.agent, why.removeprefix(f"{cell.agent}: ")), cell.scenario)
            for cell, outcome in self._outcomes.items()
            if (why := outcome.not_applicable)
        )
        for (agent, why), scenarios in refusals.items():
            notes.append(f"{agent} does not apply to {_few(scenarios)}: {why}.")
        for (scenario, _, agent, seed, _), outcome in self._outcomes.items():
            if outcome.failure:
                notes.append(f"No result for {agent} on {scenario}, seed {seed}: {outcome.failure}")
        return [Heading("Notes"), notes] if notes else []

    def _method(self) -> list[Block]:
        """Return how the figures are made, and the rivals' options on each scenario."""
        notes = _METHOD + [_GENERALIST] * ("generalist" in self._scores.entries)
        notes += [_SHIPPED] * any(x.summary and not x.report for x in self._outcomes.values())
        notes.append(
            "Cite as: The rmgym authors. rmgym: Gymnasium environments for online booking,"
            f" version {self._index.rmgym}{f', {self._index.name}' * self._is_suite}."
        )
        rivals = [row for row in self._scores.rows if row.is_baseline and ":" in row.agent]
        by_scenario = _grouped((row.scenario, row.agent) for row in rivals)
        options = _grouped(("; ".join(sorted(labels)), at) for at, labels in by_scenario.items())
        lines = [f"{_few(at)}: {text}" for text, at in options.items()]
        blocks: list[Block] = [Heading("How to read it"), notes, Heading("Tuned options"), lines]
        return blocks if lines and self._is_suite else blocks[:2]


def _by_scenario(rows: list[Line]) -> Table:
    lines = []
    for row in rows:
        size = max(abs(row.regret.mean), row.regret.margin or 0)
        places = enough_places(size, decimals_for(max(size, 0.1), 3), row.value.mean)
        behind = (
            "best rival" if row.is_baseline and row.agent == row.rival else readable(row.behind)
        )
        lines.append([row.scenario, row.agent, number(row.regret, places), behind])
    return Table(["scenario", "agent", "regret", "minus the best rival's"], lines, words=2)


def _verdict(duel: Duel | None) -> str:
    if duel is None:
        return "-"
    difference = _percent(duel.percent) if duel.percent else f"{readable(duel.points)} points"
    return f"{duel.verdict}: {difference}"


def _room(track: Track) -> str:
    leads = [-x.percent.mean for x in track.duels if x.verdict == "wins" and x.percent]
    if track.solved == len(track.bounds):
        return "none" if track.solved else "-"
    return f"{max(leads, default=0):.0f}% to {max([track.room, *leads]):.0f}%"


def readable(difference: Estimate, places: int | None = None) -> str:
    """Write a difference with as many places as it takes to see whether its interval includes 0."""
    size = abs(difference.mean)
    margin = difference.margin or 0.0
    places = decimals_for(max(size, margin), 3) if places is None else places
    while difference.excludes_zero and round(size, places) == round(margin, places):
        places += 1
    return number(difference, places)


def _percent(figure: Estimate | None) -> str:
    if figure is None or figure == (0, 0):
        return "0%" if figure else "-"
    text = readable(figure, int(max(abs(figure.mean), figure.margin or 0) < 100))
    return f"{text}%" if text.startswith("-") else f"+{text}%"


def _training(line: Line, trained_on: str | None) -> str:
    if line.training_seconds is None:
        return "37 min beforehand" if line.agent == "generalist" else "-"
    steps = f", {line.training_steps:,.0f} steps," if line.training_steps else ""
    return f"{_rounded(line.training_seconds)} s{steps} on {trained_on}"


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
