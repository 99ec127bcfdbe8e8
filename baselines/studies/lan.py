"""The study of Lan (2023): booking limits that minimise adjustable regret (ARM).

One flight's seats are sold at several fares (prices). A fare's *booking limit* is the most seats
that may be sold at that fare and below. The other seats are *protected*, or reserved, for higher
fares. Given only bounds on demand, ARM chooses the limits with the least worst case of

    adjustable regret = β * hindsight - revenue

where *hindsight* is the most that a seller who knew the demand could earn. EMSR-a and EMSR-b are
the standard heuristics, which use the distribution of demand. The study checks the paper's Table 1,
Figure 1, Theorem 3 and randomised policy.
"""

from typing import Any

import numpy as np

import rmgym
from baselines.optimal.over_stages import StageRecursion
from baselines.single_leg.arm import BETAS
from baselines.single_leg.leg import limits_from_buckets
from baselines.studies.common import build, single_leg, to_the_digit
from rmgym.core import Floats, StrDict, new_figure
from rmgym.reports import Check, Findings, Section, Settings
from rmgym.scenarios import load_scenario

#: Table 1: the best β, and the mean revenues of ARM at that β and at 1, EMSR-a and EMSR-b.
_TABLE_1 = {
    "weak": ("0.433", (60930, 59035, 60932, 60922)),
    "medium": ("1.033", (72463, 72459, 73392, 73337)),
    "strong": ("1.600", (75797, 73964, 77336, 77159)),
}
_BY_RECURSION = (
    "To the printed digit. Revenues are compared by recursion: with weak demand 0.400 and 0.433"
    " differ by about 0.1, which samples do not tell apart."
)
#: The fares of the paper's counter-example.
_COUNTER_FARES = [100, 49, 24]
_REVENUE_TOLERANCE = 0.002
_SAMPLES = 400_000


def study(settings: Settings) -> Findings:
    """Lan's Table 1 and Figure 1: adjustable regret beside EMSR."""
    samples = settings.episodes or _SAMPLES
    figure = new_figure(8, 7)
    betas = []
    revenues = []
    upper, lower = figure.subplots(2, 1, sharex=True)
    for done, (demand, (printed_beta, printed_revenues)) in enumerate(_TABLE_1.items()):
        settings.update(done / len(_TABLE_1), demand)
        scenario = _staged(demand)
        arm = build("arm", scenario)
        recursion = StageRecursion(arm.leg)
        booking_limits = np.array([limits_from_buckets(arm.solve(beta).buckets) for beta in BETAS])
        # [β, class]. `levels.of` maps each class of customer to its fare's column.
        protected = (arm.leg.capacity - booking_limits)[:, arm.leg.levels.of]
        means = np.array([recursion.solve(levels)[1] for levels in protected])
        upper.plot(BETAS, means, label=f"{demand} demand")
        best = float(BETAS[means.argmax()])
        betas.append(to_the_digit(demand, printed_beta, best))

        agents = {
            "ARM at the best β": f"arm:beta={best}",
            "ARM at β = 1": "arm",
            "EMSR-a": "emsr-a",
            "EMSR-b": "emsr-b",
        }
        report = rmgym.evaluate(scenario, agents, samples, settings.seed, settings.workers)
        for label, printed in zip(agents, printed_revenues, strict=True):
            ours = report[label].value.mean()
            text = f"{ours:,.0f} ({ours / printed - 1:+.2%})"
            holds = abs(ours / printed - 1) <= _REVENUE_TOLERANCE
            revenues.append(Check(f"{demand}: {label}", f"{printed:,}", text, holds))

    # The limits depend only on the bounds on demand. These are from the loop's last scenario.
    lower.plot(
        BETAS, booking_limits, label=[f"{fare:g} and below" for fare in arm.leg.levels.fares]
    )
    upper.set(title="Lan's Figure 1", ylabel="expected revenue")
    lower.set(xlabel="β", ylabel="booking limit", xlim=(0, 3))
    for axes in (upper, lower):
        axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    note = (
        f"Within {_REVENUE_TOLERANCE:.1%}. The paper averages 10,000 samples, and we {samples:,}."
    )
    return Findings(
        "Lan, Adaptive robust capacity control with adjustable regret (2023)",
        [
            Section("Table 1: best β", _BY_RECURSION, betas),
            Section("Table 1: mean revenue", note, revenues),
            _theorem_3(arm),
            _random_rounding(),
        ],
        {"figure-1": figure},
    )


def _theorem_3(of_table_1: Any) -> Section:
    """Check that what is reserved for higher fares grows with β, where the theorem says so."""
    counter = build("arm:lower=0,upper=5", single_leg(10, _COUNTER_FARES))
    checks = []
    for name, arm in (("Table 1's bounds", of_table_1), ("the counter-example", counter)):
        seats, revenue = _reserved(arm, BETAS)
        for what, rows in (("seats, to β = 1", seats[BETAS <= 1]), ("revenue", revenue)):
            holds = np.diff(rows, axis=0).min() >= -1e-6
            ours = "never falls" if holds else "falls"
            checks.append(Check(f"{name}: {what}", "never falls", ours, holds))
    # [0] is the seats, and column 1 is those reserved for the two highest fares together.
    before, after = _reserved(counter, np.array([1.2, 1.21]))[0][:, 1]
    what = "the counter-example: seats for two fares, from β = 1.2 to 1.21"
    checks.append(Check(what, "falls", f"{before:.4f} to {after:.4f}", after < before))
    return Section("Theorem 3: reserved for higher fares", "As β rises from 1/30 to 3.", checks)


def _reserved(arm: Any, betas: Floats) -> tuple[Floats, Floats]:
    """Return the seats reserved for each fare and above, and their revenue, as [β, fare]."""
    # A fare's bucket is its booking limit less that of the next cheaper fare.
    buckets = np.array([arm.solve(beta).buckets for beta in betas])
    return buckets.cumsum(axis=1), (buckets * arm.leg.levels.fares).cumsum(axis=1)


def _random_rounding() -> Section:
    """Check that random rounding keeps the guarantee for divisible requests."""
    scenario = single_leg(3, _COUNTER_FARES, divisible=False)
    agent = "arm:lower=0,upper=3"
    proved = build(agent, single_leg(3, _COUNTER_FARES)).facts["regret_guarantee"]
    random, best = (
        rmgym.audit(scenario, f"{agent},rounding={rounding}", upper=3).worst_regret
        for rounding in ("random", "best")
    )
    checks = [
        to_the_digit("with random rounding", f"{proved:.4f}", random),
        Check("with the best integer limits", "more", f"{best:.4f}", best > proved),
    ]
    note = (
        "The worst expected regret over all sequences, for 3 seats at the counter-example's fares,"
        " beside Theorem 2's guarantee for divisible requests. The case is this project's."
    )
    return Section("After Theorem 4: randomised limits", note, checks)


def _staged(demand: str) -> StrDict:
    """Return Lan's scenario as ProtectionLevels, which plays it in one step a class."""
    leg = load_scenario(f"lan-{demand}").to_dict()
    # The lists are reversed, since ProtectionLevels takes the classes in order of arrival.
    distribution = leg["demand"] | {key: leg["demand"][key][::-1] for key in ("lower", "upper")}
    del distribution["order"]
    return {
        "env": "ProtectionLevels",
        "capacity": leg["capacity"],
        "fares": leg["fares"][::-1],
        "demand": distribution,
    }
