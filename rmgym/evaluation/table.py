"""A report as text for people."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from rmgym.core.statistics import Estimate, estimate
from rmgym.core.text import decimals_for, printable, table, wrapped
from rmgym.evaluation.summary import Summary, matching_shares

if TYPE_CHECKING:
    from rmgym.evaluation.report import Report


def report_text(report: "Report") -> str:
    ranked = sorted(
        ((label, report.summary(label)) for label in report), key=lambda row: row[1].regret.mean
    )
    summaries = dict(ranked)
    hindsight, count = estimate(report.hindsight), len(report.hindsight)
    places = _places(summaries.values(), hindsight)
    relaxed = " (LP relaxation)" if report.scenario.get("hindsight") == "lp" else ""
    heading = (
        f"{printable(report.name)}: {count:,} episode{'s' * (count > 1)}, seed {report.seed},"
        f" hindsight{relaxed} {_column([hindsight], places)[0]}"
    )
    tables = _means(report, summaries, places), _regrets(report, summaries, places)
    return "\n\n".join(
        [
            heading,
            *tables,
            *_matchings(report, summaries),
            *_bounds(report, places),
            *_exact(report, places + 2),
            *_notes(report, summaries),
        ]
    )


def _means(report: "Report", summaries: dict[str, Summary], places: int) -> str:
    figures = summaries.values()
    behind = _column([summary.behind_best for summary in figures], places)
    for row, (label, summary) in enumerate(summaries.items()):
        unclear = label != report.best and _may_be_chance(summary.behind_best)
        behind[row] = ("best" if label == report.best else behind[row]) + (
            " ?" if unclear else "  "
        )
    shares = [summary.share_of_hindsight for summary in figures]
    columns = {
        "agent": list(summaries),
        "knows": [report[label].knows for label in summaries],
        "value": _column([summary.value for summary in figures], places),
        "regret": _column([summary.regret for summary in figures], places),
        "share": ["-" if share is None else f"{share:.2%}" for share in shares],
        "behind best  ": behind,
    }
    if shares[0] is None:
        del columns["share"]
    return table(list(columns), list(zip(*columns.values(), strict=True)), words=2)


def _regrets(report: "Report", summaries: dict[str, Summary], places: int) -> str:
    kinds = next(iter(summaries.values())).regret_from
    rows = [
        [
            label,
            *(_number(part.mean, places) for part in summary.regret_from.values()),
            _number(summary.regret_p95, places),
            _number(summary.worst_regret, places),
            str(summary.worst_episode),
        ]
        for label, summary in summaries.items()
    ]
    headings = ["regret of", *(f"from {kind}" for kind in kinds)]
    headings += ["95th pct", "worst", "episode"]
    if report.bounds:
        headings.append("below bound")
        gaps = _column([s.below_bound for s in summaries.values() if s.below_bound], places)
        rows = [[*row, gap] for row, gap in zip(rows, gaps, strict=True)]
    return table(headings, rows)


def _matchings(report: "Report", labels: Iterable[str]) -> list[str]:
    """Give the share of agents by the rank they got, and of episodes by verdict."""
    rows = {label: matching_shares(report[label].outcomes) for label in labels}
    if not (headings := list(rows[report.best])):
        return []
    cells = [[label, *map(_share, shares.values())] for label, shares in rows.items()]
    return [table(["choice received", *headings], cells)]


def _share(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    return f"{share if share in (0, 1) else min(max(share, 0.001), 0.999):.1%}"


def _bounds(report: "Report", places: int) -> list[str]:
    if not report.bounds:
        return []
    bounds = report.bounds | {"hindsight": report._expected_hindsight}
    listed = [
        f"{name} {_number(bounds[name], places)}" for name in sorted(bounds, key=bounds.__getitem__)
    ]
    return [wrapped(f"Upper bounds on expected value, tightest first: {', '.join(listed)}.")]


def _exact(report: "Report", places: int) -> list[str]:
    known = [
        (r.exact_value, label) for label, r in report.results.items() if r.exact_value is not None
    ]
    rows = []
    if report.exact_hindsight is not None:
        rows.append(["hindsight", _number(report.exact_hindsight, places), ""])
    for value, label in sorted(known, key=lambda pair: -pair[0]):
        regret = report[label].exact_regret
        rows.append(
            [label, _number(value, places), "-" if regret is None else _number(regret, places)]
        )
    return [table(["exact, with no sampling", "value", "regret"], rows)] if known else []


def _notes(report: "Report", summaries: dict[str, Summary]) -> list[str]:
    notes = []
    if len(report.hindsight) > 1:
        notes.append('± gives a 95% interval. "behind best" is paired: all met the same episodes.')
    if any(_may_be_chance(summary.behind_best) for summary in summaries.values()):
        notes.append("? marks a gap whose interval includes zero, so the lead may be chance.")
    notes += [f"{name} was left out: {reason}." for name, reason in report.left_out.items()]
    notes += [f"{note}." for note in report.notes]
    return ["\n".join(map(wrapped, notes))] if notes else []


def _may_be_chance(gap: Estimate) -> bool:
    return bool(gap.margin) and not gap.excludes_zero


def _places(summaries: Iterable[Summary], hindsight: Estimate) -> int:
    """Show two digits of the narrowest interval on regret, or else six of the largest figure."""
    margins = [s.regret.margin for s in summaries if s.regret.margin]
    if margins := [margin for margin in margins if margin > 1e-9 * abs(hindsight.mean)]:
        return decimals_for(min(margins), 2)
    return max(decimals_for(abs(hindsight.mean), 6), 2)


def _column(estimates: list[Estimate], places: int) -> list[str]:
    """Format estimates so that their ± signs line up."""
    margins = ["" if e.margin is None else _number(e.margin, places) for e in estimates]
    width = max(map(len, margins))
    return [
        _number(each.mean, places) + (f" ± {margin:>{width}}" if margin else "")
        for each, margin in zip(estimates, margins, strict=True)
    ]


def _number(figure: float, places: int) -> str:
    return f"{figure:z,.{places}f}"
