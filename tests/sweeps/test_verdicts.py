"""suite-v3's rules of judging, on results that are made up so that the answer is known."""

from collections import defaultdict
from itertools import cycle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from rmgym.agents import AgentSet
from rmgym.core.statistics import Estimate, verdict_on
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario
from rmgym.scenarios.suite import load_suite
from rmgym.sweeps.board import readable
from rmgym.sweeps.cells import Cell, Outcome, Played, Summary
from rmgym.sweeps.scores import EACH_SCENARIO, Rules, Scores, interval

LUCK = np.random.default_rng(0).normal(0, 5, (5, 10))
NOISE = np.random.default_rng(1).normal(0, 1, (5, 10))
VERDICTS = len({place.track for place in load_suite("suite-v3").places.values()})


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


def judged(cells, trained=(), where="it", **others):
    rules = Rules(VERDICTS, {}, {}, {"t": dict.fromkeys(trained, where)}, [])._replace(**others)
    return Scores({cell: Outcome(each) for cell, each in cells.items()}, rules)


def duels(*arguments, **options):
    return {duel.agent: duel for duel in judged(*arguments, **options).tracks[0].duels}


def rows(*arguments, **options):
    return {line.agent: line for line in judged(*arguments, **options).rows}


def test_an_entry_is_paired_with_the_strongest_rival_and_not_with_an_exact_weak_one():
    rivals = {"strong": 20 + LUCK, "weak": 50 - LUCK}
    cells = summaries("a", rivals, {"mine": 21 + LUCK}, exact={"weak": 950.0, "mine": 979.0})
    line = rows(cells)["mine"]
    assert (line.rival, line.is_exact, duels(cells)["mine"].verdict) == ("strong", False, "loses")
    assert line.behind == pytest.approx((1, 0), abs=1e-9)
    assert line.regret.mean == pytest.approx(21 + LUCK.mean())
    assert line.over_rival.mean == pytest.approx(100 / (20 + LUCK.mean()))


def test_exact_values_choose_among_the_rivals_that_have_them():
    rivals, entries = {"lucky": 19 + LUCK, "best": 20 + LUCK}, {"copy": 20 + LUCK, "mine": LUCK}
    exact = {"lucky": 979.0, "best": 980.0, "copy": 980.0, "mine": 979.5}
    cells = summaries("a", rivals, entries, exact)
    assert (rows(cells)["copy"].rival, duels(cells)["copy"].verdict) == ("best", "level")
    assert (rows(cells)["mine"].behind, duels(cells)["mine"].verdict) == ((0.5, 0), "loses")


@pytest.mark.parametrize("lost", ["mine", "baselines"])
def test_one_missing_seed_takes_a_scenario_away(lost):
    cells = summaries("a", {"rival": 20 + LUCK}, {"mine": LUCK})
    cells |= summaries("b", {"rival": 20 + LUCK}, {"mine": LUCK})
    (track,) = judged(cells | {Cell("b", "t", lost, 3, ""): None}).tracks
    assert (track.duels, track.unranked) == ([], {"mine": ["b"]})
    assert "mine" not in [line.agent for line in track.ranks]


def test_to_be_behind_on_every_seed_is_no_verdict():
    behind = np.array([0.1, 0.1, 0.1, 0.1, 3])[:, None]
    cells = summaries("a", {"rival": 20 + LUCK}, {"mine": 20 + LUCK + behind})
    assert duels(cells, trained=["mine"])["mine"].verdict == "undecided"


@pytest.mark.parametrize(("trained", "replicates"), [([], NOISE.ravel()), (["a"], NOISE.mean(1))])
def test_a_verdicts_interval_is_students_at_bonferronis_level(trained, replicates):
    cells = summaries("s", {"rival": 20 + LUCK}, {"a": 20 + LUCK + NOISE, "b": LUCK})
    mean, margin = duels(cells, trained)["a"].points
    points = 100 * replicates / (200 + LUCK.mean())
    expected = stats.ttest_1samp(points, 0).confidence_interval(1 - 0.05 / VERDICTS)
    assert (mean - margin, mean + margin) == pytest.approx(expected)
    mean, margin = rows(cells, trained)["a"].behind
    plain = stats.ttest_1samp(replicates, 0).confidence_interval()
    assert (mean - margin, mean + margin) == pytest.approx(plain)


def test_a_verdicts_percentage_has_the_interval_of_the_ranks_but_wider():
    (track,) = judged(summaries("s", {"rival": 20 + LUCK}, {"a": 170 + LUCK + NOISE})).tracks
    (plain,) = [line.over_rival for line in track.ranks if line.agent == "a"]
    wider = stats.t.isf(0.025 / VERDICTS, 49) / stats.t.isf(0.025, 49)
    assert track.duels[0].percent == pytest.approx((plain.mean, wider * plain.margin))


def test_another_entry_widens_no_interval():
    alone = summaries("s", {"rival": 20 + LUCK}, {"a": 20 + LUCK + NOISE})
    beside = summaries("s", {"rival": 20 + LUCK}, {"a": 20 + LUCK + NOISE, "b": LUCK})
    assert duels(alone)["a"] == duels(beside)["a"]


def test_trainings_with_seeds_of_their_own_get_welchs_interval():
    one, other = NOISE, 3 * NOISE[::-1] + 1
    cells = summaries("a", {"rival": 20 + LUCK}, {"mine": 20 + LUCK + one})
    cells |= summaries("b", {"rival": 20 + LUCK}, {"mine": 20 + LUCK + other})
    mean, margin = duels(cells, ["mine"], EACH_SCENARIO, has_own_seeds=True)["mine"].points
    points = 100 / (200 + LUCK.mean()) / 2
    test = stats.ttest_ind(points * one.mean(1), -points * other.mean(1), equal_var=False)
    assert (mean - margin, mean + margin) == pytest.approx(
        test.confidence_interval(1 - 0.05 / VERDICTS)
    )


def test_a_rival_with_almost_no_regret_on_one_scenario_makes_no_figure_explode():
    flat = np.zeros((5, 10))
    cells = summaries("a", {"rival": flat + 30}, {"mine": flat + 30})
    cells |= summaries("b", {"rival": flat + 0.01}, {"mine": flat + 3})
    scores = judged(cells)
    assert scores.tracks[0].duels[0].percent.mean == pytest.approx(100 * 2.99 / 30.01)
    assert [x.over_rival for x in scores.rows if x.agent == "mine"] == [(0, 0), None]


def test_the_room_is_to_a_known_optimum_even_where_no_rival_plays_it():
    cells = summaries("a", {"rival": 20 + LUCK - LUCK.mean()}, {})
    (track,) = judged(cells, optima={"a": 985 + LUCK.mean()}).tracks
    assert (track.solved, track.room) == (0, pytest.approx(25))


def test_gaps_to_an_optimum_and_to_a_bound_are_never_averaged():
    flat = np.zeros((5, 10)) + LUCK - LUCK.mean()
    cells = summaries("a", {"dp": 20 + flat}, {"mine": 30 + flat}, bounds={"optimal policy": 980})
    cells |= summaries("b", {"dlp": 50 + flat}, {"mine": 60 + flat}, bounds={"DLP": 2000})
    (line,) = [line for line in judged(cells).tracks[0].ranks if line.agent == "mine"]
    assert line.gap_to_optimum.mean == pytest.approx(100 * 10 / (200 + LUCK.mean()))
    assert line.gap_to_bound.mean == pytest.approx(100 * 60 / (200 + LUCK.mean()))
    assert line.over_rival.mean == pytest.approx(100 * (10 + 10) / (20 + 50))


def test_scenarios_that_one_run_plays_share_its_luck():
    run = np.array([-1.0, 0, 1, 2, 3])[:, None]
    cells = {}
    for name in "abc":
        cells |= summaries(name, {"rival": 20 + LUCK}, {"mine": 20 + LUCK + run})
    expected = interval(100 * run / (200 + LUCK.mean()), True, False, 1 - 0.05 / VERDICTS)
    assert duels(cells, ["mine"], has_own_seeds=True)["mine"].points == pytest.approx(expected)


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
def test_an_equal_agent_or_one_just_behind_seldom_wins_anywhere(differences, suite, training, side):
    rng, sweeps, suite = np.random.default_rng(0), 4000, load_suite(suite)
    seeds, by_track = len(suite.content["seeds"]), defaultdict(list)
    for place in suite.places.values():
        by_track[place.track].append(place)
    rules = Rules(VERDICTS, {}, {}, {}, [], has_own_seeds=True)
    scores, reals = Scores({}, rules), cycle(differences)
    has_won = {0: np.zeros(sweeps, bool), 0.01: np.zeros(sweeps, bool)}
    for track, places in by_track.items():
        is_on_data, shares_runs = track == "real bookings", places[0].train_on
        if training != "none":
            rules.trained_on[track] = {"mine": shares_runs or EACH_SCENARIO}
        episodes = 30 if is_on_data else places[0].episodes  # about a hotel's weeks
        samples = []
        for _ in places:
            blocks = rng.choice(side * next(reals), (5000, episodes // 10)).mean(axis=1)
            shape = sweeps, 1 if is_on_data else seeds, 10
            samples.append(rng.choice(blocks - blocks.mean(), shape))
        # Runs differ by as much as the means of seeds' episodes do.
        shape = 1 if shares_runs else len(places), sweeps, seeds, 1
        luck = {
            "none": np.zeros(shape),
            "normal": rng.normal(size=shape),
            "skewed": (rng.gamma(8, size=shape) - 8) / 8**0.5,
        }[training]
        # In units of the rival's regret. Scenarios differ in their noise, from 10% to 100% of it.
        noise = np.geomspace(1, 0.1, len(places))[:, None, None, None]
        at = [SimpleNamespace(is_on_data=is_on_data, is_in_time=is_on_data)]
        for sweep, sample in enumerate((noise * (samples + luck / episodes**0.5)).swapaxes(0, 1)):
            mean, margin = scores._pooled(track, {"mine"}, at, sample, scores.level)
            for behind, wins in has_won.items():
                wins[sweep] |= verdict_on(Estimate(mean + behind, margin), 1) == "wins"
    print({behind: f"a win in {wins.mean():.1%} of sweeps" for behind, wins in has_won.items()})
    assert max(wins.mean() for wins in has_won.values()) <= 0.05
