"""The audit: known worst cases, bounds, randomised agents, and episodes that replay."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from cases import BID_PRICE, DEMANDS, LEG, PROTECTION, Bursts, leg, sequence

import rmgym


@pytest.mark.parametrize(
    ("scenario", "agent", "ratio"),
    [
        ("single-leg", "fcfs", 1 / 2),
        ("three-fares", "fcfs", 1 / 2),
        (BID_PRICE, "fcfs", 1 / 5),
        (PROTECTION, "fcfs", 2 / 5),
        (leg(20, [100, 30]), "partitioned", 1 / 2),
        ("three-fares", "ball-queyranne", 12 / 19),
        ("three-fares", "ball-queyranne:nesting=theft", 12 / 19),
    ],
)
def test_known_worst_ratios(scenario, agent, ratio):
    worst = rmgym.audit(scenario, agent, episodes=1000)
    assert worst.worst_ratio == pytest.approx(ratio)
    assert not worst.exhaustive
    assert "worst found" in str(worst)


def moody(observation):
    return (observation[0] + observation[1] + 2 * observation[3]) % 1 < 0.6


def test_a_small_case_is_exhaustive_over_orders_and_times():
    forecast = {"kind": "periods", "horizon": 3, "probabilities": [0.3, 0.3]}
    worst = rmgym.audit(leg(2, [100, 40], forecast), moody, lower=[0, 1], upper=[1, 2])
    regrets = []
    for length in (1, 2, 3):
        for requests, times in product(
            product([0, 1], repeat=length), product(range(3), repeat=length)
        ):
            if 1 <= sum(requests) <= 2 and requests.count(0) <= 1 and list(times) == sorted(times):
                demand = sequence(*requests) | {"times": times, "forecast": forecast}
                regrets.append(
                    rmgym.evaluate(leg(2, [100, 40], demand), moody, 1)["moody"].regret[0]
                )
    assert (worst.exhaustive, worst.tried, worst.worst_regret) == (True, len(regrets), max(regrets))
    assert "true worst" in str(worst)


class Grudge(rmgym.Agent):
    """Sound on every extreme sequence, but stops selling once a low fare follows a high one."""

    def start(self, fresh):
        self.is_sulking = np.zeros(len(fresh), bool)

    def act(self, view):
        self.is_sulking |= (view.product == 1) & (view.seen[:, 0] == 2) & (view.seen[:, 1] == 1)
        return ~self.is_sulking


def test_the_search_finds_what_the_openings_miss():
    scenario = leg(12, [100, 90])
    assert rmgym.audit(scenario, Grudge, episodes=1).worst_ratio == pytest.approx(0.9)
    assert rmgym.audit(scenario, Grudge).worst_ratio == pytest.approx(2 / 12)


def test_bounds_are_respected():
    worst = rmgym.audit("single-leg", "fcfs", lower=[2, 1], upper=[8, 10], episodes=1000)
    assert worst.worst_regret == 3 * 50
    for scenario, lower, upper in [(leg(4, LEG["fares"], DEMANDS["beta"]), [0, 1, 2], [5, 5, 8])]:
        worst = rmgym.audit(scenario, "random", episodes=1000)
        for episode in (worst.ratio_episode, worst.regret_episode):
            counts = np.bincount(episode.scenario["demand"]["requests"], minlength=3)
            assert ((lower <= counts) & (counts <= upper)).all()


def test_a_randomised_agent_is_averaged_exactly_or_by_sampling():
    rng = np.random.default_rng(0)
    known = rmgym.audit(leg(2, [100, 100]), "random")
    assert (known.worst_ratio, known.worst_regret) == (0.5, 100)
    assert (known.exhaustive, known.randomised, known.ratio_episode.margin) == (True, True, None)
    own_coin = rmgym.audit(leg(2, [100, 100]), lambda o: rng.integers(2), episodes=100)
    assert (own_coin.exhaustive, own_coin.randomised) == (False, True)
    assert abs(own_coin.worst_regret - 100) < 2 * own_coin.regret_episode.margin < 10


@pytest.mark.parametrize(
    ("scenario", "agent"),
    [
        ("economy", "dp"),
        ("economy", "regret-parity"),
        ("triangle", "dlp"),
        ("lan-weak", "arm"),
        (BID_PRICE, "dp"),
        (PROTECTION, "robinson"),
        (leg(4, LEG["fares"], DEMANDS["poisson"], fair=True), "dp"),
        (leg(4, LEG["fares"], DEMANDS["normal"]), "dlp"),
        (leg(4, LEG["fares"], Bursts()), moody),
    ],
)
def test_the_saved_episodes_replay(scenario, agent, tmp_path):
    worst = rmgym.audit(scenario, agent, episodes=600)
    for episode in (worst.ratio_episode, worst.regret_episode):
        episode.save(tmp_path / "worst.json")
        report = rmgym.evaluate(tmp_path / "worst.json", {"it": agent}, 1)
        value = report["it"].exact_value if worst.randomised else report["it"].value[0]
        assert (value, report.hindsight[0]) == pytest.approx((episode.value, episode.hindsight))


@pytest.mark.slow
def test_the_command_saves_each_episode_and_workers_change_nothing(run_cli):
    flags = "audit", "--agents", "fcfs,arm:beta=0.5", "--upper", "9,12", "--episodes", 600
    status, out, _ = run_cli(*flags, "--out", "worst")
    assert status == 0
    assert "0 to 9, 0 to 12" in out
    assert run_cli(*flags, "--workers", 2)[1] == out
    saved = json.loads(Path("worst/audit.json").read_text())["audits"][0]
    assert (
        rmgym.evaluate("worst/fcfs-regret.json", "fcfs", 1)["fcfs"].regret[0]
        == saved["worst_regret"]
    )


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        ("single-leg", {"upper": [1, 2, 3]}, "upper has length 3"),
        ("single-leg", {"lower": -1}, "lower should be greater than or equal to 0"),
        ("single-leg", {"upper": 10**6}, "too many requests to audit"),
        (BID_PRICE, {"upper": 3}, "BidPrice has none"),
    ],
)
def test_bad_bounds(scenario, arguments, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.audit(scenario, "fcfs", **arguments)


def test_times_are_not_taken_as_whole_where_the_scenario_has_others():
    scenario = leg(2, [100, 50], sequence(0, 0) | {"times": [1.6, 1.7], "horizon": 2})
    worst = rmgym.audit(scenario, lambda o: o[0] > 0.25, episodes=100)
    assert (worst.worst_ratio, worst.exhaustive) == (0, False)


def test_a_function_that_is_seldom_random_is_not_taken_for_certain():
    rng = np.random.default_rng(0)
    scenario = leg(2, [100, 50], {"kind": "periods", "horizon": 3, "probabilities": [0.3, 0.3]})
    agent = {"it": lambda o: rng.random() > 0.01}
    assert rmgym.audit(scenario, agent, episodes=50).randomised
    assert rmgym.evaluate(scenario, agent, 1, exact=True)["it"].exact_value is None
