"""A sweep's tables, for the terminal and as Markdown."""

import re

from rmgym.core.statistics import Estimate
from rmgym.core.text import decimals_for, printable, table, wrapped
from rmgym.reports.sections import Table
from rmgym.sweeps.rows import Row, Tables

_EVERY_RESULT = "Every result"


def text(sweep: Tables) -> str:
    tables = [table(*each) for each in reversed(_tables(sweep).values())]
    return "\n\n".join([printable(sweep.name), *tables, "\n".join(map(wrapped, _notes(sweep)))])


def markdown(sweep: Tables, results_file: str | None) -> str:
    """With a `results_file`, a link to that stands in for the long table of every result."""
    tables = _tables(sweep)
    if results_file is not None:
        del tables[_EVERY_RESULT]
    parts = [
        f"# Leaderboard: {escaped(sweep.name)}",
        "\n".join(f"- {escaped(note)}" for note in _notes(sweep)),
    ]
    for title, each in tables.items():
        parts += [f"## {title}", markdown_table(each)]
    if results_file is not None:
        parts.append(f"Every result is in [{results_file}]({results_file}).")
    return "\n\n".join(parts) + "\n"


def markdown_table(content: Table) -> str:
    headings, rows, words = content
    rule = ["---" if column < words else "---:" for column in range(len(headings))]
    lines = [map(escaped, headings), rule, *(map(escaped, row) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _tables(sweep: Tables) -> dict[str, Table]:
    standings = sweep.standings
    families = list(standings[0].by_family) if standings else []
    scores = [
        [
            each.agent,
            shown(each.score, 1),
            *(f"{score:z.1f}" for score in each.by_family.values()),
            str(each.played),
        ]
        for each in standings
    ]
    tables = {"Scores": Table(["agent", "score", *families, "played"], scores)}
    best = {row.scenario: row for row in reversed(sweep.rows) if row.is_baseline}
    rivals = [_duel(r, best[r.scenario]) for r in sweep.rows if r.behind and not r.is_baseline]
    if rivals:
        headings = [
            "scenario",
            "agent",
            "best baseline",
            "verdict",
            "regret",
            "baseline's",
            "difference",
        ]
        tables["Against the best baseline"] = Table(headings, rivals, words=4)
    rows = [[row.scenario, row.agent, shown(row.regret), shown(row.score, 1)] for row in sweep.rows]
    return tables | {_EVERY_RESULT: Table(["scenario", "agent", "regret", "score"], rows, words=2)}


def _duel(row: Row, best: Row) -> list[str]:
    assert row.behind is not None
    verdict = (
        ("loses" if row.behind.mean > 0 else "wins") if row.behind.excludes_zero else "too close"
    )
    figures = map(shown, (row.regret, best.regret, row.behind))
    return [row.scenario, row.agent, best.agent, verdict, *figures]


def shown(figure: Estimate | None, places: int | None = None) -> str:
    if figure is None:
        return "-"
    if places is None:
        places = decimals_for(max(abs(figure.mean), figure.margin or 0, 0.1), 3)
    margin = "" if figure.margin is None else f" ± {figure.margin:,.{places}f}"
    return f"{figure.mean:z,.{places}f}{margin}"


def _notes(sweep: Tables) -> list[str]:
    seeds = max((row.seeds for row in sweep.rows), default=0)
    over = f"{seeds} seeds" if seeds > 1 else "the episodes of one seed"
    return [
        "A score is 0 for random play, and 100 for perfect foresight. The whole score is the mean"
        " of the families, with 0 for a scenario that was not played.",
        f"± gives a 95% interval over {over}.",
        *notes_and_failures(sweep),
    ]


def notes_and_failures(sweep: Tables) -> list[str]:
    return [
        *(f"{note}." for note in sweep.notes),
        *(
            f"No result for {agent} on {scenario}, seed {seed}: {why}"
            for (scenario, agent, seed), why in sweep.failures.items()
        ),
    ]


def escaped(words: str) -> str:
    return re.sub(r"([\\`*_<>\[\]|&$~#!])", r"\\\1", printable(words))
