"""The words and tables of a report: the verdict that it opens with, its tables and its notes.

*Rivals* are the built-in baselines, and `own` are the user's agents. Both lists are in order of
mean regret, best first. The *leading bound* is an upper bound on expected value. It is shown where
hindsight (the best result with the episode known in advance) is far out of any policy's reach.
"""

import math

import numpy as np

from rmgym.core import Estimate, Task, estimate
from rmgym.envs import TASKS
from rmgym.reports.blocks import Block, Table, Text, column, number
from rmgym.reports.data import OPTIMAL, ReportData
from rmgym.system import decimals_for, money

_VERDICTS = {"pareto_efficient": "Pareto efficient", "tenants_safe": "tenants safe"}


def verdict(report: ReportData) -> str:
    """Say how the user's best agent did against the best baseline, or else who did best."""
    rivals = [label for label in report.ranked if label in report.baselines]
    own = [label for label in report.ranked if label not in rivals]
    if not (own and rivals):
        return _short_of_bound(report, report.ranked) or _leader(report)
    subject = own[0] if len(own) == 1 else f"{own[0]}, the best of your {len(own)} agents,"
    against = f"{subject} {_against_baseline(report, own, rivals)}"
    # If the best rival is the optimal policy, the gap to the bound would say the same again.
    is_repeat = report.optimal_label == rivals[0]
    return against if is_repeat else f"{_short_of_bound(report, own)} {against}".lstrip()


def _short_of_bound(report: ReportData, labels: list[str]) -> str:
    """Say how far the best of these, other than the optimal policy, is from the leading bound."""
    others = [label for label in labels if label != report.optimal_label]
    if not ((bound := _leading_bound(report)) and others):
        return ""
    gap = report.summary(others[0]).below_bound
    subject = others[0] if len(others) == 1 else f"The nearest agent, {others[0]},"
    return f"{subject} earns {number(gap, report.decimals)} an episode less than the {bound}."


def _against_baseline(report: ReportData, own: list[str], rivals: list[str]) -> str:
    """Give the verdict on the first of `own` against the first of `rivals`."""
    label = own[0]
    rival = rivals[0]
    ours, theirs = (report.summary(each).regret.mean for each in (label, rival))
    # The leader was picked on these same episodes, which flatters it by more among more agents.
    among = len(own if ours < theirs else rivals)
    lead = report.difference(label, rival, 1 - 0.05 / among)
    gap = number(Estimate(abs(lead.mean), lead.margin), report.decimals)
    regrets = (
        f"its regret is {number(ours, report.decimals)} against {number(theirs, report.decimals)}"
    )
    # A stronger baseline may have been left out, so a win says whom it is over.
    sentence = {
        "wins": f"wins: it beats the best baseline run here, {rival}, by {gap} an episode, and",
        "loses": f"loses: it trails the best baseline, {rival}, by {gap} an episode, and",
        "level": f"is level with the best baseline, {rival}, within 1%: the gap is {gap}, and",
        "undecided": f"is undecided against the best baseline, {rival}: the gap of {gap} may be"
        " noise, and",
    }[report.verdict(label, rival, among)]
    allowance = f" That ± allows for picking the leader from {among} candidates." * (among > 1)
    return f"{sentence} {regrets}.{allowance}"


def _leader(report: ReportData) -> str:
    """Say how much selling whatever fits loses, and how much of that the best agent wins back."""
    places = report.decimals
    best = report.best
    least = report.summary(best).regret.mean
    # "fcfs" is first come, first served: it sells whatever fits.
    greedy = report.summary("fcfs").regret.mean if "fcfs" in report.results else 0.0
    if greedy <= max(least, 0.0):
        return f"{best} has the least regret: {number(least, places)} an episode."
    may_be_noise = _is_unclear(report.summary("fcfs").behind_best)
    caveat = ", though that lead may be noise" if may_be_noise else ""
    return (
        f"Selling whatever fits, as fcfs does, has a regret of {number(greedy, places)}."
        f" The best agent, {best}, has {1 - least / greedy:.0%} less{caveat}."
    )


def _leading_bound(report: ReportData) -> str | None:
    """Name the bound that stands beside hindsight where that is far out of reach."""
    if report.optimal_label is not None:
        return OPTIMAL
    if not report.hindsight_is_loose or report.tightest_bound is None:
        return None
    return f"{min(report.bounds, key=report.bounds.__getitem__)} bound"


def _is_unclear(gap: Estimate) -> bool:
    """Return whether a gap may be noise."""
    return bool(gap.margin) and not gap.excludes_zero


def subtitle(report: ReportData) -> str:
    """Return the line that says what was played, and what hindsight earned."""
    count = len(report.hindsight)
    line = "1 episode" if count == 1 else f"{count:,} episodes"
    if instances := len(report.instance_names):
        line += f" on {instances:,} instance{'s' * (instances > 1)}"
    relaxed = " (LP relaxation)" if report.scenario.get("hindsight") == "lp" else ""
    hindsight = number(report.estimate(report.hindsight_less_luck), report.decimals)
    line += f", seed {report.seed}, hindsight{relaxed} {hindsight}"
    if bound := _leading_bound(report):
        line += f", {bound} {number(report.bounds[bound.removesuffix(' bound')], report.decimals)}"
    return line


def means(report: ReportData, regret_first: bool) -> Table:
    """Return the main table. `regret_first` is for a web page, so that a phone shows regret."""
    summaries = list(map(report.summary, report.ranked))
    shares = [each.share_of_hindsight for each in summaries]
    gaps = {}
    if bound := _leading_bound(report):
        heading = "below bound" if bound.endswith("bound") else "below optimal"
        gaps[heading] = _figures(report, "below_bound")
    gaps["regret"] = _figures(report, "regret")
    value = {"value": _figures(report, "value")}
    knows = {"knows": [report[label].knows for label in report.ranked]}
    columns = {"agent": report.ranked}
    columns |= gaps | value | knows if regret_first else knows | value | gaps
    if not bound and shares[0] is not None:
        columns["share"] = [f"{share:.2%}" for share in shares]
    # The two spaces align the heading with the figures, which end in a mark of two characters.
    columns["behind best  "] = _behind([x.behind_best for x in summaries], 0, report.decimals)
    return Table.of(columns, words=2)


def _figures(report: ReportData, field: str) -> list[str]:
    """Return the column of one field of each agent's Summary, the best first."""
    return column((getattr(report.summary(x), field) for x in report.ranked), report.decimals)


def _behind(gaps: list[Estimate], best: int, places: int) -> list[str]:
    """Return the column of gaps to the agent in row `best`, with a ? where one may be noise."""
    marks = [" ?" if _is_unclear(gap) else "  " for gap in gaps]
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
    summaries = list(map(report.summary, report.ranked))
    names = report.episode_names or range(len(report.hindsight))
    columns = {"regret of" if report.hindsight_luck is None else "plain regret of": report.ranked}
    for kind in summaries[0].regret_from:
        parts = (each.regret_from[kind].mean for each in summaries)
        columns[f"from {kind}"] = column(parts, report.decimals)
    columns["95th pct"] = _figures(report, "regret_p95")
    columns["worst"] = _figures(report, "worst_regret")
    columns["episode"] = [str(names[each.worst_episode]) for each in summaries]
    if report.bounds and not _leading_bound(report):
        columns["below bound"] = _figures(report, "below_bound")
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
    values = {label: x for label in report if (x := report[label].exact_value) is not None}
    rows = [
        [label, number(values[label], places), number(report[label].exact_regret, places)]
        for label in sorted(values, key=values.__getitem__, reverse=True)
    ]
    if report.exact_hindsight is not None:
        rows.insert(0, ["hindsight", number(report.exact_hindsight, places), ""])
    return [Table(["exact, with no sampling", "value", "regret"], rows)] if values else []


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
    if any(_is_unclear(report.summary(label).behind_best) for label in report):
        notes.append("? marks a gap whose interval includes zero, so the lead may be noise.")
    return notes


def remarks(report: ReportData) -> list[str]:
    """Return why baselines were left out, and the notes that do not stand above the tables."""
    left_out = [f"{name} was left out: {reason}" for name, reason in report.left_out.items()]
    return left_out + [
        note for note in report.notes if note not in report.warnings + report.reading
    ]
