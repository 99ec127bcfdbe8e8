"""The sentence that a report opens with.

*Rivals* are the built-in baselines, and `own` are the user's agents. Both lists are in order of
mean regret, best first. The *leading bound* is an upper bound on expected value. It is shown where
hindsight (the best result with the episode known in advance) is far out of any policy's reach.
"""

from rmgym.core import Estimate
from rmgym.reports.blocks import number
from rmgym.reports.data import OPTIMAL, ReportData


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
    if not ((bound := leading_bound(report)) and others):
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
        "level": f"is level with the best baseline, {rival}: they differ by {gap}, and",
        "undecided": f"is undecided against the best baseline, {rival}: the gap of {gap} may be"
        " noise, and",
    }[report.verdict(label, rival, among)]
    allowance = f" That interval allows for picking the best of {among}." * (among > 1)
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
    may_be_noise = is_unclear(report.summary("fcfs").behind_best)
    caveat = ", though that lead may be noise" if may_be_noise else ""
    return (
        f"Selling whatever fits earns {number(greedy, places)} an episode less than hindsight."
        f" The best agent, {best}, wins back {1 - least / greedy:.0%} of that{caveat}."
    )


def leading_bound(report: ReportData) -> str | None:
    """Name the bound that stands beside hindsight where that is far out of reach."""
    if report.optimal_label is not None:
        return OPTIMAL
    if not report.hindsight_is_loose or report.tightest_bound is None:
        return None
    return f"{min(report.bounds, key=report.bounds.__getitem__)} bound"


def is_unclear(gap: Estimate) -> bool:
    """Return whether a gap may be noise."""
    return bool(gap.margin) and not gap.excludes_zero
