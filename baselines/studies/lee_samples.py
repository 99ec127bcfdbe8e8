"""The study of Lee (2012), chapter 4: how many samples of demand protection levels need.

Classes of customers, each with its own fare, book one flight in turn. A *protection level* is the
number of seats kept back from one class for the classes that come later. Robinson's method
estimates these levels from samples of demand. The *gap* is the share of expected revenue that the
estimates lose: 1 - revenue / optimal revenue. Lee bounds the number of samples that keeps the gap
small with high probability, and this study measures the gap beside that bound.
"""

import numpy as np

import rmgym
from baselines.optimal.over_stages import StageRecursion
from baselines.single_leg.leg import Leg
from baselines.single_leg.robinson import Robinson, samples_needed
from rmgym.core import Floats, new_figure
from rmgym.reports import Check, Findings, Section, Settings

# The thesis has no numerical example, so these are this project's. Demand is the default's.
_FARES = {"rising fares": [400, 550, 700, 1000], "mixed fares": [400, 700, 550, 1000]}
_SAMPLES = (12, 36, 120, 360, 1200, 3600, 12_000, 36_000)
_REPEATS = 100
_CONFIDENCE = 0.95
_PROMISED_GAPS = (0.2, 0.1)
# To pass, the gap must fall at least as fast as samples ** _SLOWEST_FALL, and be at most _LAST_GAP
# at the largest number of samples.
_SLOWEST_FALL = -0.5
_LAST_GAP = 1e-3
_OUR_BARS = (
    "Lee's bound is so loose that levels which ignore the samples meet it, so these bars are this"
    " project's. His count implies a gap that falls as the samples to the power -0.5."
)


def study(settings: Settings) -> Findings:
    """Lee's bound on the samples that protection levels need, beside the gap measured."""
    repeats = settings.episodes or _REPEATS
    figure = new_figure(7, 4.5)
    promises = []
    learned = []
    measured = []
    axes = figure.subplots()
    for case, (name, fares) in enumerate(_FARES.items()):
        settings.update(case / len(_FARES), name)
        leg = Leg(rmgym.make("ProtectionLevels", fares=fares).get_wrapper_attr("task").problem)
        needed = [samples_needed(leg.fares, gap, _CONFIDENCE) for gap in _PROMISED_GAPS]
        gaps = {n: _gap(leg, n, repeats, settings.seed) for n in [*_SAMPLES, *needed]}
        promises += [
            Check(f"{name}, {n:,} samples", f"at most {gap:.0%}", f"{gaps[n]:.5%}", gaps[n] <= gap)
            for gap, n in zip(_PROMISED_GAPS, needed, strict=True)
        ]
        curve = np.array([gaps[n] for n in _SAMPLES])
        learned += _learning(name, curve.clip(1e-12))
        measured += [
            Check(f"{name}, {n:,} samples", "none", f"{gaps[n]:.5%}", None) for n in _SAMPLES
        ]
        axes.loglog(_SAMPLES, curve, "o-", label=f"measured, {name}")
    bounds = np.geomspace(0.05, 0.99, 20)
    counts = [samples_needed(leg.fares, gap, _CONFIDENCE) for gap in bounds]
    axes.loglog(counts, bounds, "k--", label="Lemma 4.5.3, for both")
    axes.set(xlabel="samples", ylabel="gap to the optimal revenue, 95th percentile")
    axes.legend(frameon=False)
    method = (
        f"The 95th percentile of {repeats} draws of the samples. Revenues are by recursion, on a"
        " grid of 1/64 of a seat."
    )
    unmatched = "The thesis reports no experiment. The scenarios are this project's."
    return Findings(
        "Lee, Essays on inventory management and object allocation (2012), chapter 4",
        [
            Section("Lemma 4.5.3: gap at Lee's count", method, promises),
            Section("The levels learn from the samples", _OUR_BARS, learned),
            Section("Gap against samples", unmatched, measured),
        ],
        {"gap": figure},
    )


def _learning(name: str, gaps: Floats) -> list[Check]:
    """Check that the gaps at `_SAMPLES` fall fast enough, and end low enough."""
    power = np.polyfit(np.log(_SAMPLES), np.log(gaps), 1)[0]
    last = gaps[-1]
    return [
        Check(f"{name}, power", f"at most {_SLOWEST_FALL}", f"{power:.2f}", power <= _SLOWEST_FALL),
        Check(
            f"{name}, {_SAMPLES[-1]:,} samples",
            f"at most {_LAST_GAP:.1%}",
            f"{last:.5%}",
            last <= _LAST_GAP,
        ),
    ]


def _gap(leg: Leg, samples: int, repeats: int, seed: int) -> float:
    """Return the 95th percentile of the gap, over `repeats` draws of so many samples."""
    recursion = StageRecursion(leg)
    # `solve` returns the expected revenue second. Given no levels, it uses the optimal ones.
    best = recursion.solve()[1]
    seeds = np.random.default_rng([seed, samples]).integers(2**62, size=repeats).tolist()
    levels = (Robinson(leg.problem, samples, seed=each).protected for each in seeds)
    return float(np.quantile([1 - recursion.solve(each)[1] / best for each in levels], _CONFIDENCE))
