"""Lan's Table 1 and Figure 1."""

from typing import Any

import numpy as np

import rmgym
from baselines.optimal.over_stages import StageRecursion
from baselines.single_leg.arm import BETAS
from baselines.single_leg.nesting import limits_from_buckets
from baselines.studies.common import build, to_the_digit
from rmgym.core import new_figure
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
_TOLERANCE = 0.002
_SAMPLES = 400_000


def study(settings: Settings) -> Findings:
    """Lan's Table 1 and Figure 1: adjustable regret beside EMSR."""
    samples = settings.episodes or _SAMPLES
    figure, betas, revenues = new_figure(8, 7), [], []
    upper, lower = figure.subplots(2, 1, sharex=True)
    for done, (demand, (printed_beta, printed_revenues)) in enumerate(_TABLE_1.items()):
        settings.update(done / len(_TABLE_1), demand)
        scenario = _staged(demand)
        arm = build("arm", **scenario)
        recursion = StageRecursion(arm.leg)
        booking_limits = np.array([limits_from_buckets(arm.solve(beta).buckets) for beta in BETAS])
        protected = (arm.leg.capacity - booking_limits)[:, arm.leg.levels.of]
        means = np.array([recursion.solve(levels)[1] for levels in protected])
        upper.plot(BETAS, means, label=f"{demand} demand")
        best = float(BETAS[means.argmax()])
        betas.append(to_the_digit(demand, printed_beta, best))

        agents = {"ARM at the best β": f"arm:beta={best}", "ARM at β = 1": "arm"}
        agents |= {"EMSR-a": "emsr-a", "EMSR-b": "emsr-b"}
        report = rmgym.evaluate(scenario, agents, samples, settings.seed, settings.workers)
        for label, printed in zip(agents, printed_revenues, strict=True):
            ours = float(report[label].value.mean())
            text = f"{ours:,.0f} ({ours / printed - 1:+.2%})"
            holds = abs(ours / printed - 1) <= _TOLERANCE
            revenues.append(Check(f"{demand}: {label}", f"{printed:,}", text, holds))

    lower.plot(
        BETAS, booking_limits, label=[f"{fare:g} and below" for fare in arm.leg.levels.fares]
    )
    upper.set(title="Lan's Figure 1", ylabel="expected revenue")
    lower.set(xlabel="β", ylabel="booking limit", xlim=(0, 3))
    for axes in (upper, lower):
        axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    note = f"Within {_TOLERANCE:.1%}. The paper averages 10,000 samples, and we {samples:,}."
    return Findings(
        "Lan, Adaptive robust capacity control with adjustable regret (2023)",
        [
            Section("Table 1: best β", _BY_RECURSION, betas),
            Section("Table 1: mean revenue", note, revenues),
        ],
        {"figure-1": figure},
    )


def _staged(demand: str) -> dict[str, Any]:
    """Divisible classes that come low before high are stages, which play in four steps."""
    leg = load_scenario(f"lan-{demand}").to_dict()
    distribution = leg["demand"] | {key: leg["demand"][key][::-1] for key in ("lower", "upper")}
    del distribution["order"]
    return {
        "env": "ProtectionLevels",
        "capacity": leg["capacity"],
        "fares": leg["fares"][::-1],
        "demand": distribution,
    }
