"""The tables and notes of a report."""

import math

import numpy as np

from rmgym.core import Estimate, Task, estimate
from rmgym.envs import TASKS
from rmgym.reports.blocks import Block, Table, Text, column, number
from rmgym.reports.data import ReportData
from rmgym.reports.verdict import is_unclear, leading_bound
from rmgym.system import decimals_for, money

_VERDICTS = {"pareto_efficient": "Pareto efficient", "tenants_safe": "tenants safe"}


def subtitle(report: ReportData) -> str:
    """Return the line that says what was played, and what hindsight earned."""
    count = len(report.hindsight)
    line = "1 episode" if count == 1 else f"{count:,} episodes"
    if instances := len(report.instance_names):
        line += f" on {instances:,} instance{'s' * (instances > 1)}"
    relaxed = " (LP relaxation)" if report.scenario.get("hindsight") == "lp" else ""
    hindsight = number(report.estimate(report.hindsight_less_luck), report.decimals)
    line += f", seed {report.seed}, hindsight{relaxed} {hindsight}"
    if bound := leading_bound(report):
        line += f", {bound} {number(report.bounds[bound.removesuffix(' bound')], report.decimals)}"
    return line


def means(report: ReportData, regret_first: bool) -> Table:
    """Return the main table. `regret_first` is for a web page, so that a phone shows regret."""
    places = report.decimals
    summaries = list(map(report.summary, report.ranked))
    shares = [each.share_of_hindsight for each in summaries]
    gaps = {}
    if bound := leading_bound(report):
        heading = "below bound" if bound.endswith("bound") else "below optimal"
        gaps[heading] = column((each.below_bound for each in summaries), places)
    gaps["regret"] = column((each.regret for each in summaries), places)
    value = {"value": column((each.value for each in summaries), places)}
    knows = {"knows": [report[label].knows for label in report.ranked]}
    columns = {"agent": report.ranked}
    columns |= gaps | value | knows if regret_first else knows | value | gaps
    if not bound and shares[0] is not None:
        columns["share"] = [f"{share:.2%}" for share in shares]
    # The two spaces align the heading with the figures, which end in a mark of two characters.
    columns["behind best  "] = _behind([each.behind_best for each in summaries], 0, places)
    return Table.of(columns, words=2)


def _behind(gaps: list[Estimate], best: int, places: int) -> list[str]:
    """Return the column of gaps to the agent in row `best`, with a ? where one may be noise."""
    marks = [" ?" if is_unclear(gap) else "  " for gap in gaps]
    cells = list(map(str.__add__, column(gaps, places), marks))
    cells[best] = "best  "
    return cells


def totals(report: ReportData) -> list[Table]:
    """Return the tables that stand under the main one: for logs, instances and overbooking."""
    return [*_over_all_episodes(report), *_over_instances(report), *_tallies(report)]


def _over_all_episodes(report: ReportData) -> list[Table]:
    """Return a booking log's totals, in a revenue manager's terms."""
    if (requests := report.requests) is None:
        return []
    first_come = math.fsum(requests.fare[requests.first_come])
    hindsight = math.fsum(requests.fare[requests.in_hindsight])
    capacity = requests.capacity.sum()
    places = decimals_for(hindsight, 5)

    def row(label: str, revenue: float, sold: float) -> list[str]:
        gain = f"{revenue - first_come:+z,.{places}f}"
        if first_come:
            gain += f" {f'({revenue / first_come - 1:+z.1%})':>8}"
        occupancy = _share(sold / capacity) if capacity else "-"
        rate = money(revenue / sold) if sold else "-"
        return [label, number(revenue, places), gain, occupancy, rate]

    rows = [row("hindsight", hindsight, requests.units[requests.in_hindsight].sum())]
    for label in report.ranked:
        result = report[label]
        if result.accepted is None:  # a method's seeds each made their own decisions
            continue
        sold = requests.units[result.accepted].sum()
        if "empty" in result.outcomes:  # some of those accepted did not come, or were turned away
            sold = capacity - result.outcomes["empty"].sum()
        rows.append(row(label, math.fsum(result.value), sold))
    usage = ["occupancy", "mean rate"] if requests.are_stays else ["load factor", "mean fare"]
    return [Table(["in all", "revenue", "gain over fcfs", *usage], rows)]


def _over_instances(report: ReportData) -> list[Table]:
    """Return regret as a share of each instance's hindsight, so that all instances count alike."""
    if not report.instance_names:
        return []
    shares = 100 * np.array(list(map(report.regret_shares, report.ranked)))
    best = int(shares.mean(axis=1).argmin())
    columns = {
        "regret, %": report.ranked,
        "mean": column(map(estimate, shares), 2),
        "behind best  ": _behind(list(map(estimate, shares - shares[best])), best, 2),
        "least": column(shares.min(axis=1), 2),
        "median": column(np.median(shares, axis=1), 2),
        "worst": column(shares.max(axis=1), 2),
        "on instance": [report.instance_names[k] for k in shares.argmax(axis=1)],
    }
    return [Table.of(columns)]


def _tallies(report: ReportData) -> list[Table]:
    """Return the means of what the game counts, such as passengers denied boarding."""
    units = "nights" if report.requests and report.requests.are_stays else "seats"
    columns = {
        tally.heading.format(units=units): column(
            (report[label].outcomes[name].mean() for label in report.ranked),
            report.decimals if tally.is_money else 2,
        )
        for name, tally in TASKS.get(str(report.scenario.get("env")), Task).tallies.items()
        if name in report[report.best].outcomes
    }
    return [Table.of({"an episode": report.ranked} | columns)] if columns else []


def in_detail(report: ReportData) -> list[Block]:
    """Return where regret comes from, the ranks of an allocation, the bounds and exact figures."""
    blocks: list[Block] = [_causes(report), *_matchings(report)]
    if report.bounds:
        bounds = report.bounds | {"hindsight": report.expected_hindsight}
        listed = ", ".join(
            f"{name} {number(bounds[name], report.decimals)}"
            for name in sorted(bounds, key=bounds.__getitem__)
        )
        blocks.append(Text(f"Upper bounds on expected value, tightest first: {listed}."))
    return blocks + _exact(report)


def _causes(report: ReportData) -> Table:
    places = report.decimals
    summaries = list(map(report.summary, report.ranked))
    names = report.episode_names or range(len(report.hindsight))
    columns = {"regret of" if report.hindsight_luck is None else "plain regret of": report.ranked}
    for kind in summaries[0].regret_from:
        columns[f"from {kind}"] = column((x.regret_from[kind].mean for x in summaries), places)
    columns["95th pct"] = column((each.regret_p95 for each in summaries), places)
    columns["worst"] = column((each.worst_regret for each in summaries), places)
    columns["episode"] = [str(names[each.worst_episode]) for each in summaries]
    if report.bounds and not leading_bound(report):
        columns["below bound"] = column((each.below_bound for each in summaries), places)
    return Table.of(columns)


def _matchings(report: ReportData) -> list[Table]:
    """Return the share of people who got each rank, and of episodes that pass each test."""
    if "ranks" not in report[report.best].outcomes:
        return []
    rows = []
    for label in report.ranked:
        outcomes = report[label].outcomes
        ranks = outcomes["ranks"]
        tests = {"1st": ranks == 0, "2nd": ranks == 1, "3rd": ranks == 2, "lower": ranks > 2}
        tests["none"] = ranks < 0
        tests |= {words: outcomes[name] for name, words in _VERDICTS.items() if name in outcomes}
        rows.append([label, *(_share(passed.mean()) for passed in tests.values())])
    return [Table(["choice received", *tests], rows)]


def _share(share: float) -> str:
    """Format a share as a percentage, never rounding it to 0% or 100% unless it is exactly that."""
    return f"{share if share in (0, 1) else min(max(share, 0.001), 0.999):.1%}"


def _exact(report: ReportData) -> list[Block]:
    places = report.decimals + 2
    known = {label: each for label, each in report.results.items() if each.exact_value is not None}
    rows = [
        [label, number(known[label].exact_value, places), number(known[label].exact_regret, places)]
        for label in sorted(known, key=lambda label: -(known[label].exact_value or 0))
    ]
    if report.exact_hindsight is not None:
        rows.insert(0, ["hindsight", number(report.exact_hindsight, places), ""])
    return [Table(["exact, with no sampling", "value", "regret"], rows)] if known else []


def by_episode(report: ReportData) -> Table:
    """Return each agent's regret in each episode, where those have names."""
    arrays = {"hindsight": report.hindsight}
    arrays |= {f"regret of {label}": report[label].regret for label in report.ranked}
    columns = {heading: column(each, report.decimals) for heading, each in arrays.items()}
    return Table.of({"episode": report.episode_names or []} | columns)


def legend(report: ReportData) -> list[str]:
    """Return the notes that say how to read the intervals."""
    notes = []
    if len(report.instance_names) == 1:
        notes.append("Intervals are over instances, so with one there are none.")
    elif report.instance_names:
        notes.append(
            '± gives a 95% interval over instances, which all count alike. "behind best" is paired:'
            ' all met the same episodes. "regret, %" is of each instance\'s own hindsight.'
        )
    elif len(report.hindsight) > 1:
        notes.append('± gives a 95% interval. "behind best" is paired: all met the same episodes.')
    if report.episode_names and len(report.hindsight) > 2:
        notes.append("The intervals allow for neighbouring episodes of the data being alike.")
    if report.hindsight_luck is not None:
        notes.append(
            "Value and regret have the luck of demand taken out, which leaves their expectations"
            " as they are. --raw gives plain means."
        )
    for label, result in report.results.items():
        if result.seed_values:
            notes.append(
                f"{label} is the mean of {len(result.seed_values)} seeds, and its intervals cover"
                " their spread. Its plots over time, and its counts, are of the first."
            )
    if any(is_unclear(report.summary(label).behind_best) for label in report):
        notes.append("? marks a gap whose interval includes zero, so the lead may be noise.")
    return notes


def remarks(report: ReportData) -> list[str]:
    """Return why baselines were left out, and the notes that do not stand above the tables."""
    left_out = [f"{name} was left out: {reason}" for name, reason in report.left_out.items()]
    return left_out + [
        note for note in report.notes if note not in report.warnings + report.reading
    ]
