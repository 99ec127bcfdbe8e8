"""suite-v3's rules of judging, on results that are made up so that the answer is known."""

import numpy as np
import pytest
from scipy import stats

from rmgym.agents import AgentSet
from rmgym.core.statistics import Estimate
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario
from rmgym.sweeps.board import readable
from rmgym.sweeps.cells import Cell, Outcome
from rmgym.sweeps.scores import Rules, Scores, interval
from rmgym.sweeps.suites import load_suite
from rmgym.sweeps.summaries import Played, Summary

LUCK = np.random.default_rng(0).normal(0, 5, (5, 10))
NOISE = np.random.default_rng(1).normal(0, 1, (5, 10))
VERDICTS = load_suite("suite-v3").verdicts


def summaries(scenario, rivals, entries, exact=None, bounds=None):
    def summary(agents, seed):
        played = {
            label: Played("nothing", list(own[seed]), (exact or {}).get(label), None, 0.001)
            for label, own in agents.items()
        }
        return Summary(played, list(1000 + LUCK[seed]), True, bounds or {}, False, [])

    cells = {"baselines": rivals | {"random": 200 + LUCK}}
    cells |= {label: {label: own} for label, own in entries.items()}
    return {
        Cell(scenario, "t", agent, seed, ""): summary(agents, seed)
        for agent, agents in cells.items()
        for seed in range(5)
    }


def judged(cells, trained=(), published=None):
    rules = Rules(VERDICTS, {}, published or {}, {"t": dict.fromkeys(trained, "it")}, [])
    return Scores({cell: Outcome(each) for cell, each in cells.items()}, rules)


def duels(*arguments, **options):
    return {line.agent: line for line in judged(*arguments, **options).tracks[0].duels}


def test_an_entry_is_paired_with_the_strongest_rival_and_not_with_an_exact_weak_one():
    rivals = {"strong": 20 + LUCK, "weak": 50 - LUCK}
    cells = summaries("a", rivals, {"mine": 21 + LUCK}, exact={"weak": 950.0, "mine": 979.0})
    line = duels(cells)["mine"]
    assert (line.rival, line.is_exact, line.verdict) == ("strong", False, "loses")
    assert line.behind == pytest.approx((1, 0), abs=1e-9)
    assert line.regret.mean == pytest.approx(21 + LUCK.mean())
    assert line.over_rival.mean == pytest.approx(100 / (20 + LUCK.mean()))


def test_exact_values_choose_among_the_rivals_that_have_them():
    rivals, entries = {"lucky": 19 + LUCK, "best": 20 + LUCK}, {"copy": 20 + LUCK, "mine": LUCK}
    exact = {"lucky": 979.0, "best": 980.0, "copy": 980.0, "mine": 979.5}
    lines = duels(summaries("a", rivals, entries, exact))
    assert (lines["copy"].rival, lines["copy"].verdict) == ("best", "level")
    assert (lines["mine"].behind, lines["mine"].verdict) == ((0.5, 0), "loses")


@pytest.mark.parametrize("lost", ["mine", "baselines"])
def test_one_missing_seed_takes_a_scenario_away(lost):
    cells = summaries("a", {"rival": 20 + LUCK}, {"mine": LUCK})
    cells |= summaries("b", {"rival": 20 + LUCK}, {"mine": LUCK})
    (track,) = judged(cells | {Cell("b", "t", lost, 3, ""): None}).tracks
    assert ([line.scenario for line in track.duels], track.unranked) == (["a"], {"mine": ["b"]})
    assert "mine" not in [line.agent for line in track.ranks]


def test_to_be_behind_on_every_seed_is_no_verdict():
    behind = np.array([0.1, 0.1, 0.1, 0.1, 3])[:, None]
    cells = summaries("a", {"rival": 20 + LUCK}, {"mine": 20 + LUCK + behind})
    assert duels(cells, trained=["mine"])["mine"].verdict == "undecided"


@pytest.mark.parametrize(("trained", "replicates"), [([], NOISE.ravel()), (["a"], NOISE.mean(1))])
def test_a_verdicts_interval_is_students_at_bonferronis_level(trained, replicates):
    cells = summaries("s", {"rival": 20 + LUCK}, {"a": 20 + LUCK + NOISE, "b": LUCK})
    mean, margin = duels(cells, trained)["a"].behind
    expected = stats.ttest_1samp(replicates, 0).confidence_interval(1 - 0.05 / (2 * VERDICTS))
    assert (mean - margin, mean + margin) == pytest.approx(expected)


def test_gaps_to_an_optimum_and_to_a_bound_are_never_averaged():
    flat = np.zeros((5, 10)) + LUCK - LUCK.mean()
    cells = summaries("a", {"dp": 20 + flat}, {"mine": 30 + flat}, bounds={"optimal policy": 980})
    cells |= summaries("b", {"dlp": 50 + flat}, {"mine": 60 + flat}, bounds={"DLP": 2000})
    (line,) = [line for line in judged(cells).tracks[0].ranks if line.agent == "mine"]
    assert line.gap_to_optimum.mean == pytest.approx(100 * 10 / (200 + LUCK.mean()))
    assert line.gap_to_bound.mean == pytest.approx(100 * 60 / (200 + LUCK.mean()))
    assert line.over_rival.mean == pytest.approx((50 + 20) / 2)


def test_published_instances_share_one_verdict_and_one_runs_luck():
    run = np.array([-1.0, 0, 1, 2, 3])[:, None]
    cells = {}
    for name in "abc":
        cells |= summaries(name, {"rival": 20 + LUCK}, {"mine": 20 + LUCK + run})
    (line,) = judged(cells, ["mine"], {name: [1, 1] for name in "abc"}).tracks[0].duels
    assert line.scenario == "all 3"
    assert line.behind == pytest.approx(interval(run, True, False, 1 - 0.05 / VERDICTS))


def test_seeds_that_share_their_episodes_do_not_narrow_an_interval():
    weeks = np.tile(NOISE[0], (5, 1))
    assert interval(weeks, False, True) == pytest.approx(interval(NOISE[:1], False, False))
    assert interval(weeks + LUCK[:, :1], True, True).margin > interval(weeks, True, True).margin


@pytest.mark.parametrize(
    ("difference", "text"),
    [
        ((0.00601, 0.006), "0.00601 ± 0.00600"),
        ((-136.4, 136.2), "-136.4 ± 136.2"),
        ((0, 0), "0 ± 0"),
    ],
)
def test_a_difference_is_printed_so_that_its_verdict_can_be_read(difference, text):
    assert readable(Estimate(*difference)) == text


PAIRS = {
    "single-leg": ["regret-parity", "dp"],
    "uncertain-leg": ["emsr-b:update=true", "dp"],
    "three-fares": ["emsr-b", "dp"],
    "triangle": ["lagrangian", "dp"],
    "rmgym/Overbooking-v0": ["emsr-b", "dp"],
    "price-mixture": ["fluid", "qmdp"],
    "rmgym/NewsvendorExperts-v0": ["forecaster", "kalman:fit=false"],
    "rmgym/OnlineAllocation-v0": ["plan-ahead:samples=4", "plan-ahead:samples=16"],
    "hub-4": ["bayes", "lagrangian"],
}


@pytest.fixture(scope="module")
def differences():
    """Real differences in regret between two policies, moved so that the two are equal."""
    found = []
    for name, pair in PAIRS.items():
        task = load_scenario(name).task
        value = play(task, AgentSet(task.problem, pair).agents, 1, 4000, split_regret=False).value
        found.append(stats.zscore(value[1] - value[0]))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("suite", "training"),
    [("suite-v3-quick", "none"), *(("suite-v3", luck) for luck in ("none", "normal", "skewed"))],
)
def test_an_equal_agent_seldom_wins_anywhere(differences, suite, training, side):
    rng, sweeps, content = np.random.default_rng(0), 4000, load_suite(suite).content
    seeds, places = len(content["seeds"]), load_suite(suite).places.values()
    counts = [place.episodes or content["episodes"] for place in places if not place.published]
    counts[-2:] = 30, 30  # about a hotel's weeks
    counts.append(sum(place.episodes for place in places if place.published))
    assert len(counts) == VERDICTS
    has_won = np.zeros(sweeps, bool)
    for number, episodes in enumerate(counts):
        is_on_data, real = episodes == 30, side * differences[number % len(differences)]
        blocks = rng.choice(real, (50_000, episodes // 10)).mean(axis=1)
        samples = rng.choice(blocks - blocks.mean(), (sweeps, 1 if is_on_data else seeds, 10))
        # Runs differ by as much as the means of seeds' episodes do.
        luck = {
            "none": np.zeros((sweeps, seeds, 1)),
            "normal": rng.normal(size=(sweeps, seeds, 1)),
            "skewed": (rng.gamma(8, size=(sweeps, seeds, 1)) - 8) / 8**0.5,
        }[training]
        level = 1 - 0.05 / VERDICTS
        for sweep, sample in enumerate(samples + luck / episodes**0.5):
            behind = interval(sample, training != "none", is_on_data, level)
            has_won[sweep] |= behind.excludes_zero and behind.mean < 0
    print(f"a win in {has_won.mean():.1%} of sweeps")
    assert has_won.mean() <= 0.05
