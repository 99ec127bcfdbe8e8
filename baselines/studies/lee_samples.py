"""Lee's chapter 4: the gap of Robinson's levels against the number of samples."""

import numpy as np

import rmgym
from baselines.optimal.over_stages import StageRecursion
from baselines.single_leg.leg import Leg
from baselines.single_leg.robinson import Robinson, samples_needed
from rmgym.core import new_figure
from rmgym.reports import Check, Findings, Section, Settings

# The thesis has no numerical example, so these are this project's. Demand is the default's.
_FARES = {"rising fares": [400, 550, 700, 1000], "mixed fares": [400, 700, 550, 1000]}
_SAMPLES = (12, 36, 120, 360, 1200, 3600, 12_000, 36_000)
_REPEATS = 100
_CONFIDENCE = 0.95
_PROMISED_GAPS = (0.2, 0.1)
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
        leg = Leg(rmgym.make("ProtectionLevels", fares=fares).get_wrapper_attr("task").problem)
        needed = [samples_needed(leg.fares, gap, _CONFIDENCE) for gap in _PROMISED_GAPS]
        gaps = {}
        for done, samples in enumerate([*_SAMPLES, *needed]):
            settings.update((case + done / (len(_SAMPLES) + len(needed))) / len(_FARES), name)
            gaps[samples] = _gap(leg, samples, repeats, settings.seed)
        for promised, samples in zip(_PROMISED_GAPS, needed, strict=True):
            paper = f"at most {promised:.0%}"
            ours = f"{gaps[samples]:.5%}"
            promises.append(
                Check(f"{name}, {samples:,} samples", paper, ours, gaps[samples] <= promised)
            )
        learned += _learning(name, gaps)
        measured += [
            Check(f"{name}, {n:,} samples", "none", f"{gaps[n]:.5%}", None) for n in _SAMPLES
        ]

        axes.loglog(_SAMPLES, [gaps[n] for n in _SAMPLES], "o-", label=f"measured, {name}")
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


def _learning(name: str, gaps: dict[int, float]) -> list[Check]:
    measured = np.array([gaps[samples] for samples in _SAMPLES]).clip(1e-12)
    power = np.polyfit(np.log(_SAMPLES), np.log(measured), 1)[0]
    last = measured[-1]
    falls = f"at most {_SLOWEST_FALL}", f"{power:.2f}", power <= _SLOWEST_FALL
    ends = f"at most {_LAST_GAP:.1%}", f"{last:.5%}", last <= _LAST_GAP
    return [Check(f"{name}, power", *falls), Check(f"{name}, {_SAMPLES[-1]:,} samples", *ends)]


def _gap(leg: Leg, samples: int, repeats: int, seed: int) -> float:
    recursion = StageRecursion(leg)
    best = recursion.solve()[1]
    seeds = np.random.default_rng([seed, samples]).integers(2**62, size=repeats).tolist()
    levels = (Robinson(leg.problem, samples, seed=each).protected for each in seeds)
    return float(np.quantile([1 - recursion.solve(each)[1] / best for each in levels], _CONFIDENCE))
