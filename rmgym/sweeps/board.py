"""A sweep's tables, for the terminal and as Markdown: a section a track, or one for all."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from rmgym.core import Estimate
from rmgym.reports.latex import latex
from rmgym.reports.sections import Table
from rmgym.sweeps.families import Standing
from rmgym.sweeps.rows import Comparison, verdict_on
from rmgym.sweeps.suites import stronger_rivals
from rmgym.sweeps.tracks import SIGN_TEST, Track
from rmgym.system import WARNING, decimals_for, enough_places, printable, table, wrapped

RESULTS = "results.csv"
PROFILES = "profiles.png"

_WITHIN = (1, 3, 10)

_K = TypeVar("_K")


class Results(Protocol):
    name: str
    rows: list[Any]
    tracks: list[Any]
    notes: list[str]
    failures: dict[tuple[str, str, int], str]
    not_applicable: dict[tuple[str, str, int], str]

    @property
    def standings(self) -> list[Standing]: ...


class Section(NamedTuple):
    title: str
    tables: list[Table]
    notes: list[str] = []


def text(sweep: Results) -> str:
    notes = _lines(_notes(sweep))
    sections = _sections(sweep, with_every_result=True)
    if not sweep.tracks:  # a terminal shows the end, so the scores go there
        tables = [table(*each) for section in reversed(sections) for each in section.tables]
        return "\n\n".join([printable(sweep.name), *tables, notes])
    parts = [printable(sweep.name), notes]
    for title, own_tables, own_notes in sections:
        parts += [title.upper(), *(table(*each) for each in own_tables), _lines(own_notes)]
    return "\n\n".join([*parts, "TUNED OPTIONS", _lines(_options(sweep))])


def markdown(sweep: Results, links_to_files: bool = False) -> str:
    parts = [f"# Leaderboard: {_escaped(sweep.name)}", _bullets(_notes(sweep))]
    for title, tables, notes in _sections(sweep, with_every_result=not links_to_files):
        parts += [f"## {title.capitalize()}", *map(_markdown_table, tables)]
        parts.append(" ".join(map(_escaped, notes)))
    if sweep.tracks and links_to_files:
        parts += ["## Performance profiles", f"![The share of runs within each gap]({PROFILES})"]
    if sweep.tracks:
        parts += ["## Tuned options", _bullets(_options(sweep))]
    if links_to_files:
        subject = "Every baseline's results are" if sweep.tracks else "Every result is"
        parts.append(f"{subject} in [{RESULTS}]({RESULTS}).")
    return "\n\n".join(filter(None, parts)) + "\n"


def as_latex(sweep: Results) -> str:
    opening = Section(sweep.name, [], _notes(sweep))
    return sections_as_latex([opening, *_sections(sweep, with_every_result=True)], sweep.notes)


def sections_as_latex(sections: list[Section], sweeps_notes: list[str]) -> str:
    parts: list[Table | str] = []
    for title, tables, notes in sections:
        parts += [title, *notes, *tables]
    return latex(parts, [note for note in sweeps_notes if WARNING in note])


def sections_as_text(sections: list[Section]) -> str:
    parts = []
    for title, tables, notes in sections:
        if tables or notes:
            bullets = "\n".join(wrapped(f"- {note}", "  ") for note in notes)
            parts += [printable(title), *(table(*each) for each in tables), bullets]
    return "\n\n".join(filter(None, parts))


def sections_as_markdown(opening: Section, others: list[Section]) -> str:
    parts = []
    for section in (opening, *others):
        if section.tables or section.notes:
            heading = f"{'#' if section is opening else '##'} {_escaped(section.title)}"
            parts += [heading, *map(_markdown_table, section.tables), _bullets(section.notes)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _sections(sweep: Results, with_every_result: bool) -> list[Section]:
    # By the size of a scenario's regrets, rounding is told from a small figure.
    scales: dict[str, float] = defaultdict(float)
    for row in sweep.rows:
        scales[row.scenario] = max(scales[row.scenario], abs(row.regret.mean))
    if sweep.tracks:
        return [_track_section(track, sweep.name, scales) for track in sweep.tracks]

    sections = [Section("scores", [_standings_table(sweep.standings)])]
    best = {row.scenario: row for row in reversed(sweep.rows) if row.is_baseline}
    lines = []
    for row in sweep.rows:
        if row.behind and not row.is_baseline:
            rival = best[row.scenario]
            verdict = verdict_on(row.behind) or "too close"
            figures = (
                shown(x, scale=scales[row.scenario]) for x in (row.regret, rival.regret, row.behind)
            )
            lines.append([row.scenario, row.agent, rival.agent, verdict, *figures])
    if lines:
        headings = "scenario, agent, best baseline, verdict, regret, baseline's, difference"
        sections.append(
            Section("against the best baseline", [Table(headings.split(", "), lines, words=4)])
        )
    if with_every_result:
        lines = [
            [
                row.scenario,
                row.agent,
                shown(row.regret, scale=scales[row.scenario]),
                shown(row.score, 1),
            ]
            for row in sweep.rows
        ]
        sections.append(
            Section(
                "every result", [Table(["scenario", "agent", "regret", "score"], lines, words=2)]
            )
        )
    return sections


def _standings_table(standings: list[Standing]) -> Table:
    families = list(standings[0].by_family) if standings else []
    lines = []
    for agent, played, score, by_family in standings:
        lines.append(
            [agent, shown(score, 1), *(f"{x:z.1f}" for x in by_family.values()), str(played)]
        )
    return Table(["agent", "score", *families, "played"], lines)


def _track_section(track: Track, suite: str, scales: dict[str, float]) -> Section:
    ranks = [
        [rank.agent, shown(rank.score, 2), shown(rank.gap, 2)]
        + [f"{np.mean(np.array(rank.gaps) <= points):.0%}" for points in _WITHIN]
        for rank in track.ranks
    ]
    comparisons = [
        [each.scenario, each.agent, _verdict(each, suite), each.rival]
        + [
            shown(x, scale=scales[each.scenario])
            for x in (each.regret, each.rivals_regret, each.difference)
        ]
        for each in track.duels
    ]
    headings = ["scenario", "agent", "verdict", "best rival", "regret", "rival's", "difference"]
    tables = [
        Table(["agent", "score", "gap", *(f"within {points}" for points in _WITHIN)], ranks),
        Table(headings, comparisons, words=4),
    ]
    by_bound = grouped((bound, scenario) for scenario, bound in track.bounds.items())
    bounds = "; ".join(f"{bound} on {', '.join(own)}" for bound, own in by_bound.items())
    notes = [f"Gaps are to: {bounds}."] if bounds else []
    if not track.ranks:
        notes.append("No one is ranked: a scenario lacks its baselines, or random was perfect.")
    for agent, lacking in track.unranked.items():
        notes.append(f"{agent} is not ranked, since it lacks a result on {', '.join(lacking)}.")
    return Section(track.name, [each for each in tables if each.rows], notes)


def _verdict(comparison: Comparison, suite: str) -> str:
    is_outdone = comparison.verdict == "wins" and comparison.scenario in stronger_rivals(suite)
    return ("ahead" if is_outdone else comparison.verdict) + ", exact" * comparison.is_exact


def _notes(sweep: Results) -> list[str]:
    seeds = max((row.seeds for row in sweep.rows), default=0)
    played = {r.scenario for r in sweep.rows}
    over = f"{seeds} seeds" if seeds > 1 else "the episodes of one seed"
    scale = "A score is 0 for random play, and 100 for perfect foresight."
    whole = (
        "The whole score is the mean of the families, with 0 for a scenario that was not played."
    )
    notes = [f"{scale} {whole}"]
    if sweep.tracks:
        over += (
            ", each with its own training and episodes"
            if seeds > 1
            else ", which leaves out the luck of training"
        )
        notes = [
            f"{scale} The gap is the points to the best known bound, and within 3 is the share of"
            " runs whose gap is at most 3.",
            "Only those who complete a track are ranked. best rival takes the best tuned baseline"
            " on each scenario. A difference in regret is paired, and below 0 is better.",
        ]
        if seeds >= SIGN_TEST:
            notes.append("In this suite, to be behind on every seed loses, whatever the interval.")
    notes.append(f"± gives a 95% interval over {over}.")
    if known := [
        f"{who} on {at}" for at, who in stronger_rivals(sweep.name).items() if at in played
    ]:
        stronger = f"Stronger rivals are known than this suite's: {', '.join(known)}."
        notes.append(f"{stronger} To be ahead there is no win.")
    return notes + [f"{note}." for note in sweep.notes] + absences(sweep)


def absences(sweep: Results) -> list[str]:
    notes = []
    passed_over = grouped(
        ((agent, why.removeprefix(f"{agent}: ")), scenario)
        for (scenario, agent, _), why in sweep.not_applicable.items()
    )
    for (agent, why), scenarios in passed_over.items():
        notes.append(f"{agent} does not apply to {', '.join(scenarios)}: {why}.")
    for (scenario, agent, seed), why in sweep.failures.items():
        notes.append(f"No result for {agent} on {scenario}, seed {seed}: {why}")
    return notes


def tuned_options(sweep: Results) -> dict[str, str]:
    tuned = grouped((r.scenario, r.agent) for r in sweep.rows if r.is_baseline and ":" in r.agent)
    return {scenario: "; ".join(sorted(labels)) for scenario, labels in tuned.items()}


def _options(sweep: Results) -> list[str]:
    return [f"{scenario}: {labels}" for scenario, labels in tuned_options(sweep).items()]


def grouped(pairs: Iterable[tuple[_K, str]]) -> dict[_K, list[str]]:
    groups = defaultdict(list)
    for key, word in dict.fromkeys(pairs):
        groups[key].append(word)
    return groups


def shown(figure: Estimate | None, places: int | None = None, scale: float = 0.0) -> str:
    if figure is None:
        return "-"
    if places is None:
        size = max(abs(figure.mean), figure.margin or 0)
        places = enough_places(size, decimals_for(max(size, 0.1), 3), scale)
    margin = "" if figure.margin is None else f" ± {figure.margin:,.{places}f}"
    return f"{figure.mean:z,.{places}f}{margin}"


def _lines(notes: list[str]) -> str:
    return "\n".join(map(wrapped, notes))


def _bullets(notes: list[str]) -> str:
    return "\n".join(f"- {_escaped(note)}" for note in notes)


def _markdown_table(content: Table) -> str:
    headings, rows, words = content
    rule = ["---" if column < words else "---:" for column in range(len(headings))]
    lines = [map(_escaped, headings), rule, *(map(_escaped, row) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _escaped(words: str) -> str:
    return re.sub(r"([\\`*_<>\[\]|&$~#!])", r"\\\1", printable(words))
