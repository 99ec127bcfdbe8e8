"""The sentence that a report opens with."""

from collections.abc import Iterable

from rmgym.core import Estimate, InputError
from rmgym.reports.figures import Figures, aligned, number, places_for
from rmgym.system import AGENTS


def verdict(report: Figures) -> str:
    """Say how the user's best agent did against the best baseline, or else who did best."""
    baselines = report.baseline_labels
    if baselines is None:
        baselines = named_baselines(report)
    rivals = [label for label in report.ranked if label in baselines]
    own = [label for label in report.ranked if label not in baselines]
    if not (own and rivals):
        return _short_of_bound(report, report.ranked) or _leader(report)
    subject = own[0] if len(own) == 1 else f"{own[0]}, the best of your {len(own)} agents,"
    against = f"{subject} {_against_baseline(report, own[0], rivals[0])}"
    is_repeat = report.optimal_label == rivals[0]
    return against if is_repeat else f"{_short_of_bound(report, own)} {against}".lstrip()


def _short_of_bound(report: Figures, labels: list[str]) -> str:
    """Say how far the best of these, other than the optimal policy, is from the leading bound."""
    others = [label for label in labels if label != report.optimal_label]
    if not ((bound := leading_bound(report)) and others):
        return ""
    gap = report.summary(others[0]).below_bound
    assert gap is not None
    subject = others[0] if len(others) == 1 else f"The nearest agent, {others[0]},"
    return (
        f"{subject} earns {aligned([gap], places_for(report))[0]} an episode less than the {bound}."
    )


def named_baselines(labels: Iterable[str]) -> list[str]:
    """Return the labels that are a built-in baseline's name, with or without options."""
    try:
        names = AGENTS.built_in_names()
    except InputError:  # rmgym is not installed as a package
        return []
    return [label for label in labels if label.partition(":")[0] in names]


def _against_baseline(report: Figures, label: str, rival: str) -> str:
    places = places_for(report)
    lead = report.difference(label, rival)
    ours, theirs = (number(report.summary(each).regret.mean, places) for each in (label, rival))
    gap = aligned([Estimate(abs(lead.mean), lead.margin)], places)[0]
    regrets = f"its regret is {ours} against {theirs}"
    if is_unclear(lead):
        caveat = f"the gap of {gap} may be noise"
        return f"is level with the best baseline, {rival}: {regrets}, and {caveat}."
    if lead.mean == 0:
        return f"ties the best baseline, {rival}: {regrets}."
    # A stronger baseline may have been left out, so a win says whom it is over.
    outcome = "beats the best baseline run here" if lead.mean > 0 else "trails the best baseline"
    return f"{outcome}, {rival}, by {gap} an episode: {regrets}."


def _leader(report: Figures) -> str:
    """Say what was left on the table, and who would have got most of it."""
    places = places_for(report)
    best = report.best
    least = report.summary(best).regret.mean
    greedy = report.summary("fcfs").regret.mean if "fcfs" in report.results else 0.0
    if greedy <= max(least, 0.0):
        return f"{best} has the least regret: {number(least, places)} an episode."
    may_be_noise = is_unclear(report.summary("fcfs").behind_best)
    caveat = ", though that lead may be noise" if may_be_noise else ""
    return (
        f"Selling whatever fits earns {number(greedy, places)} an episode less than hindsight."
        f" The best agent, {best}, wins back {1 - least / greedy:.0%} of that{caveat}."
    )


def leading_bound(report: Figures) -> str | None:
    """Name the bound that stands beside hindsight where that is far out of reach."""
    if report.optimal_label is not None:
        return "optimal policy"
    if not report.hindsight_is_loose or report.tightest_bound is None:
        return None
    return f"{min(report.bounds, key=report.bounds.__getitem__)} bound"


def is_unclear(gap: Estimate) -> bool:
    return bool(gap.margin) and not gap.excludes_zero
