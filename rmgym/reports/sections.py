"""A report's tables and sentences, which the terminal and the page both show."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rmgym.core import Estimate, Task, estimate
from rmgym.envs import TASKS
from rmgym.reports.figures import Figures, Summary, aligned, number, places_for
from rmgym.reports.result import empty_units, matching_shares
from rmgym.reports.verdict import is_unclear, leading_bound, verdict
from rmgym.system import decimals_for, money, printable, table, wrapped


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    #: How many of the first columns hold words.
    words: int = 1

    def with_first(self, *headings: str) -> "Table":
        order = [*map(self.headings.index, headings)]
        order += [column for column in range(len(self.headings)) if column not in order]
        first, *rows = ([row[column] for column in order] for row in (self.headings, *self.rows))
        return Table(first, rows)


def report_text(report: Figures, details: bool) -> str:
    """Return the warnings, the verdict, the tables and the notes."""
    shown = printed(report, details)
    parts = [wrapped(f"{warning}.") for warning in report.warnings]
    parts += [f"{printable(report.name)}: {heading(report)}", wrapped(verdict(report))]
    parts += [table(*each) if isinstance(each, Table) else wrapped(each) for each in shown]
    parts.append("\n".join(map(wrapped, notes(report))))
    return "\n\n".join(parts).rstrip()


def printed(report: Figures, details: bool) -> list[Table | str]:
    means, *others = sections(report)
    return [means, *totals(report), *(others if details else [])]


def heading(report: Figures) -> str:
    count = len(report.hindsight)
    hindsight = aligned([report.estimate(report.hindsight)], places_for(report))
    relaxed = " (LP relaxation)" if report.scenario.get("hindsight") == "lp" else ""
    episodes = "1 episode" if count == 1 else f"{count:,} episodes"
    if instances := len(report.instance_names):
        episodes += f" on {instances:,} instance{'s' * (instances > 1)}"
    line = f"{episodes}, seed {report.seed}, hindsight{relaxed} {hindsight[0]}"
    if bound := leading_bound(report):
        line += (
            f", {bound} {number(report.bounds[bound.removesuffix(' bound')], places_for(report))}"
        )
    return line


def _tallies(report: Figures) -> list[Table]:
    task = TASKS.get(str(report.scenario.get("env")), Task)
    kept = report[report.best].outcomes
    if not (tallies := {name: tally for name, tally in task.tallies.items() if name in kept}):
        return []
    units = "nights" if report.requests is not None and report.requests.are_stays else "seats"
    headings = [tally.heading.format(units=units) for tally in tallies.values()]
    places = {name: places_for(report) if tally.is_money else 2 for name, tally in tallies.items()}
    rows = [
        [label, *(number(report[label].outcomes[name].mean(), places[name]) for name in tallies)]
        for label in report.ranked
    ]
    return [Table(["an episode", *headings], rows)]


def sections(report: Figures) -> list[Table | str]:
    summaries = _summaries(report)
    places = places_for(report)
    return [
        _means(report, summaries, places),
        _regrets(report, summaries, places),
        *_matchings(report, summaries),
        *_bounds(report, places),
        *_exact(report, places + 2),
    ]


def totals(report: Figures) -> list[Table]:
    """Return the tables that stand right under the first, where there are any."""
    return [*_over_all_episodes(report), *_over_instances(report), *_tallies(report)]


def _over_instances(report: Figures) -> list[Table]:
    """Give regret as a share of each instance's hindsight, so that all instances count alike."""
    if not (names := report.instance_names):
        return []
    shares = {label: 100 * report.regret_shares(label) for label in report.ranked}
    best = min(shares, key=lambda label: shares[label].mean())
    gaps = {label: estimate(own - shares[best]) for label, own in shares.items()}
    columns = aligned(list(map(estimate, shares.values())), 2), _behind(gaps, best, 2)
    rows = [
        [
            label,
            *cells,
            *(number(x, 2) for x in np.percentile(own, [0, 50, 100])),
            names[own.argmax()],
        ]
        for (label, own), *cells in zip(shares.items(), *columns, strict=True)
    ]
    headings = ["regret, %", "mean", "behind best  ", "least", "median", "worst", "on instance"]
    return [Table(headings, rows)]


def _behind(gaps: dict[str, Estimate], best: str, places: int) -> list[str]:
    cells = zip(gaps.items(), aligned(list(gaps.values()), places), strict=True)
    return [
        "best  " if label == best else cell + (" ?" if is_unclear(gap) else "  ")
        for (label, gap), cell in cells
    ]


def _over_all_episodes(report: Figures) -> list[Table]:
    """Give a booking log's figures over all its episodes, in a revenue manager's terms."""
    if (requests := report.requests) is None:
        return []
    sellers = [("hindsight", requests.in_hindsight)]
    sellers += [
        (label, each) for label in report.ranked if (each := report[label].accepted) is not None
    ]
    first_come = math.fsum(requests.fare[requests.first_come])
    capacity = requests.capacity.sum()
    places = decimals_for(math.fsum(requests.fare[requests.in_hindsight]), 5)
    rows = []
    for row, (label, accepted) in enumerate(sellers):
        revenue = math.fsum(requests.fare[accepted])
        sold = requests.units[accepted].sum()
        # Where a sale need not fill a seat, some of those accepted may have been turned away.
        if row and (empty := empty_units(report[label])) is not None:
            revenue = math.fsum(report[label].value)
            sold = capacity - empty.sum()
        gain = f"{revenue - first_come:+z,.{places}f}"
        if first_come:
            gain += f" {f'({revenue / first_come - 1:+z.1%})':>8}"
        occupancy = _share(sold / capacity) if capacity else "-"
        rate = money(revenue / sold) if sold else "-"
        rows.append([label, number(revenue, places), gain, occupancy, rate])
    usage = ["occupancy", "mean rate"] if requests.are_stays else ["load factor", "mean fare"]
    return [Table(["in all", "revenue", "gain over fcfs", *usage], rows)]


def by_episode(report: Figures) -> Table:
    places = places_for(report)
    ranked = report.ranked
    columns = [report.hindsight, *(report[label].regret for label in ranked)]
    rows = [
        [name, *(number(column[episode], places) for column in columns)]
        for episode, name in enumerate(report.episode_names or [])
    ]
    return Table(["episode", "hindsight", *(f"regret of {label}" for label in ranked)], rows)


def _summaries(report: Figures) -> dict[str, Summary]:
    return {label: report.summary(label) for label in report.ranked}


def _means(report: Figures, summaries: dict[str, Summary], places: int) -> Table:
    figures = summaries.values()
    behind = _behind({label: s.behind_best for label, s in summaries.items()}, report.best, places)
    shares = [summary.share_of_hindsight for summary in figures]
    columns = {
        "agent": list(summaries),
        "knows": [report[label].knows for label in summaries],
        "value": aligned([summary.value for summary in figures], places),
        "regret": aligned([summary.regret for summary in figures], places),
        "share": ["-" if share is None else f"{share:.2%}" for share in shares],
        "behind best  ": behind,
    }
    if bound := leading_bound(report):
        title = "below bound" if bound.endswith("bound") else "below optimal"
        gaps = aligned([s.below_bound for s in figures if s.below_bound], places)
        entries = list(columns.items())
        columns = dict([*entries[:3], (title, gaps), *entries[3:]])
    if bound or shares[0] is None:
        del columns["share"]
    return Table(list(columns), list(map(list, zip(*columns.values(), strict=True))), words=2)


def _regrets(report: Figures, summaries: dict[str, Summary], places: int) -> Table:
    kinds = next(iter(summaries.values())).regret_from
    rows = [
        [
            label,
            *(number(part.mean, places) for part in summary.regret_from.values()),
            number(summary.regret_p95, places),
            number(summary.worst_regret, places),
            str(
                report.episode_names[summary.worst_episode]
                if report.episode_names
                else summary.worst_episode
            ),
        ]
        for label, summary in summaries.items()
    ]
    headings = ["regret of", *(f"from {kind}" for kind in kinds)]
    headings += ["95th pct", "worst", "episode"]
    if report.bounds and not leading_bound(report):
        headings.append("below bound")
        gaps = aligned([s.below_bound for s in summaries.values() if s.below_bound], places)
        rows = [[*row, gap] for row, gap in zip(rows, gaps, strict=True)]
    return Table(headings, rows)


def _matchings(report: Figures, labels: Iterable[str]) -> list[Table]:
    """Give the share of agents by the rank they got, and of episodes by verdict."""
    rows = {label: matching_shares(report[label]) for label in labels}
    if not (headings := list(rows[report.best])):
        return []
    cells = [[label, *map(_share, shares.values())] for label, shares in rows.items()]
    return [Table(["choice received", *headings], cells)]


def _share(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    return f"{share if share in (0, 1) else min(max(share, 0.001), 0.999):.1%}"


def _bounds(report: Figures, places: int) -> list[str]:
    if not report.bounds:
        return []
    bounds = report.bounds | {"hindsight": report.expected_hindsight}
    listed = [
        f"{name} {number(bounds[name], places)}" for name in sorted(bounds, key=bounds.__getitem__)
    ]
    return [f"Upper bounds on expected value, tightest first: {', '.join(listed)}."]


def _exact(report: Figures, places: int) -> list[Table]:
    known = [
        (r.exact_value, label) for label, r in report.results.items() if r.exact_value is not None
    ]
    rows = []
    if report.exact_hindsight is not None:
        rows.append(["hindsight", number(report.exact_hindsight, places), ""])
    for value, label in sorted(known, key=lambda pair: -pair[0]):
        regret = report[label].exact_regret
        rows.append(
            [label, number(value, places), "-" if regret is None else number(regret, places)]
        )
    return [Table(["exact, with no sampling", "value", "regret"], rows)] if known else []


def notes(report: Figures) -> list[str]:
    remarks = []
    if len(report.instance_names) == 1:
        remarks.append("Intervals are over instances, so with one there are none.")
    elif report.instance_names:
        remarks.append(
            '± gives a 95% interval over instances, which all count alike. "behind best" is paired:'
            ' all met the same episodes. "regret, %" is of each instance\'s own hindsight.'
        )
    elif len(report.hindsight) > 1:
        remarks.append(
            '± gives a 95% interval. "behind best" is paired: all met the same episodes.'
        )
    if any(is_unclear(summary.behind_best) for summary in _summaries(report).values()):
        remarks.append("? marks a gap whose interval includes zero, so the lead may be noise.")
    remarks += [f"{name} was left out: {reason}." for name, reason in report.left_out.items()]
    return remarks + [f"{note}." for note in report.notes if note not in report.warnings]
