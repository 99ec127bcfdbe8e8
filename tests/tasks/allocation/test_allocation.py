"""The two allocation games, against brute force and SciPy."""

import itertools
import json
from collections import Counter
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from cases import play, scripted
from markets import (
    ONLINE,
    TRADING,
    every_matching,
    is_efficient,
    is_safe,
    market,
    random_market,
    ranks_in,
    welfare,
)
from scipy.optimize import linear_sum_assignment

import rmgym
from baselines.allocation.planner import _losses_without_each
from rmgym.agents.agent_set import AgentSet
from rmgym.evaluation.batches import play as play_batches
from rmgym.lp import assignment
from rmgym.scenarios import load_scenario


def best_by_scipy(weights):
    return weights[linear_sum_assignment(weights, maximize=True)].sum()


@pytest.mark.parametrize("seed", range(30))
def test_the_matching_stays_best_as_pairs_are_taken_out(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 25, 2)
    weights = rng.random((rows, columns)) * (rng.random((rows, columns)) < rng.random())
    weights = np.ceil(3 * weights) if seed % 2 else weights
    duals, mates = np.empty(rows + columns), np.empty(rows + columns, np.int64)
    assignment.solve(weights, duals, mates, scratch := assignment.new_scratch(len(duals)))
    left, free = weights.copy(), [*range(columns)]
    for row in rng.permutation(rows):
        paired = np.flatnonzero(mates[:rows] >= 0)
        assert (mates[rows + mates[paired]] == paired).all()
        assert left[paired, mates[paired]].sum() == pytest.approx(best_by_scipy(left))
        column = free.pop(rng.integers(len(free))) if free and rng.random() < 0.7 else -1
        assignment.take_out(weights, row, column, duals, mates, scratch)
        left[row] = 0
        left[:, column] *= column < 0


@pytest.mark.parametrize("env_id", [ONLINE, TRADING])
@pytest.mark.parametrize("seed", range(40))
def test_hindsight_rewards_and_verdicts_equal_brute_force(env_id, seed):
    rankings, objects, tenants = random_market(np.random.default_rng(seed), seed % 4 == 0, most=4)
    tenants = tenants if env_id == TRADING else {}
    scenario = market(rankings, objects, env_id, **({"tenants": tenants} if tenants else {}))
    safe = [m for m in every_matching(len(rankings), objects) if is_safe(m, rankings, tenants)]
    env = rmgym.make(scenario, reward="regret")
    env.reset(seed=seed)
    env.action_space.seed(seed)
    game, reach, terminated = env.unwrapped.game, max(welfare(m, rankings) for m in safe), False
    assert game.hindsight[0] == reach
    while not terminated:
        _, reward, terminated, _, _ = env.step(env.action_space.sample())
        got = [None if item < 0 else item for item in game.state.matching[0]]
        left = np.flatnonzero(~game.state.waiting[0])
        now = max(welfare(m, rankings) for m in safe if all(m[a] == got[a] for a in left))
        assert reward == pytest.approx(now - reach)
        reach = now

    result = rmgym.evaluate(scenario, "random", 12)["random"]
    for episode, row in enumerate(result.outcomes["matching"].tolist()):
        got = [None if item < 0 else item for item in row]
        assert result.value[episode] == welfare(got, rankings)
        assert (result.outcomes["ranks"][episode] % 100).tolist() == ranks_in(got, rankings)
        assert result.outcomes["pareto_efficient"][episode] == is_efficient(got, rankings, objects)
        assert not tenants or result.outcomes["tenants_safe"][episode]


def test_an_online_episode_by_hand():
    scenario = market([[0, 1], [0], [1, 2]], env=ONLINE, arrivals=[0, 2, 1])
    env = rmgym.make(scenario)
    observation, info = env.reset()
    assert observation.tolist() == [1, 1, 0.5, 0, 1, 1, 1, 0, 0, 0]
    observation, reward, _, _, info = env.step(0)
    assert (reward, info["action_mask"].tolist()) == (1, [False, True, True, True])
    assert observation == pytest.approx([2 / 3, 0, 1, 0.5, 0, 1, 1, 1, 0.5, 0])
    assert play(env, scripted([0, 0, 2]))[0] == [1, 0, 0]  # taken, and then unranked
    split = rmgym.evaluate(scenario, {"none": lambda _: 3}, 1)["none"].regret_from
    assert (split["giving"], split["withholding"]) == (0, 2)


def test_a_trading_episode_by_hand():
    scenario = market([[1, 0], [0, 2], [0, 1]], tenants={1: 1}, groups=[[1, 2]])
    env = rmgym.make(scenario, render_mode="ansi")
    _, info = env.reset()
    assert info["action_mask"].tolist() == [False, True, True]
    assert "name the owner of object 0, from 1 2" in env.render()
    _, reward, terminated, _, _ = env.step(2)
    assert (reward, terminated) == (1, False)
    assert play(env, scripted([2, 1, 0]))[0] == [1, 0.5, 1]
    assert play(env, scripted([0, 2]))[0] == [1, 0.5]  # agent 0 may not be named, so agent 1 is


def test_regret_that_tenants_bring_about_is_told_apart():
    scenario = market([[1, 2, 0], [0, 1, 2], [1, 2, 0]], tenants={0: 0, 1: 1, 2: 2})
    scenario["preferences"]["utilities"] = [[1, 3, 2], [3, 2, 1], [1, 9, 2]]
    result = rmgym.evaluate(scenario, "random", 1)["random"]
    assert (result.value, result.regret) == (8, 6)
    assert result.regret_from == {"tenants' trades": 6, "naming": 0}


def test_utilities_by_rank_or_by_object():
    by_rank = market([[0, 1], [0]], utilities=[10, 7, 1])
    assert rmgym.evaluate(by_rank, "random", 1).hindsight == 17
    table = market(None, utilities=[[2, 2, 0], [0.5, 0, 0]])
    report = rmgym.evaluate(table, "serial-dictatorship", 1)
    assert report.hindsight == 2.5
    assert report["serial-dictatorship"].outcomes["matching"].tolist() == [[0, -1]]


@pytest.mark.parametrize("dispersion", [0, 0.5, 1])
@pytest.mark.parametrize("length", [2, 4])
def test_mallows_rankings_have_their_chances(dispersion, length):
    distribution = {
        "kind": "mallows",
        "agents": 50,
        "objects": 4,
        "dispersion": dispersion,
        "length": length,
    }
    drawn = load_scenario(ONLINE, {"preferences": distribution}).task.source.draw(
        np.arange(1000, dtype="u8")
    )
    seen, weights = Counter(map(tuple, drawn.reshape(-1, length).tolist())), Counter()
    for order in itertools.permutations(range(4)):
        weights[order[:length]] += dispersion ** sum(
            a > b for a, b in itertools.combinations(order, 2)
        )
    for ranking, weight in weights.items():
        assert seen[ranking] / 50_000 == pytest.approx(weight / weights.total(), abs=0.006)


def test_arrivals_are_in_uniform_order():
    scenario = market([[0, 1, 2]] * 3, env=ONLINE)
    got = rmgym.evaluate(scenario, "random-priority", 6000)["random-priority"].outcomes["matching"]
    counts = Counter(map(tuple, got.tolist()))
    assert list(counts.values()) == pytest.approx([1000] * 6, abs=110)


@pytest.mark.parametrize("env_id", [ONLINE, TRADING])
def test_batches_and_a_vector_loop_change_nothing(env_id):
    task = load_scenario(env_id).task
    agents = AgentSet(task.problem).agents
    whole, apart = (play_batches(task, agents, 0, 7, batch_size=size) for size in (7, 2))
    assert (whole.value == apart.value).all()
    envs = gym.make_vec(env_id, 3)
    for row, name in enumerate(agents):
        envs.reset(seed=0)
        decide = rmgym.policy(name, envs)
        infos = [envs.step(decide())[4] for _ in range(50)]
        values = [info["value"][0] for info in infos if info.get("_value", [False])[0]]
        assert values[:3] == whole.value[row, :3].tolist()


def test_the_report_shows_ranks_and_verdicts(run_cli):
    flags = "--set", "tenants.2=0", "--out", "r.json", "--details"
    _, out, _ = run_cli("evaluate", "four-houses", *flags)
    row = [line for line in out.splitlines() if line.startswith("serial-dictatorship")][2]
    assert row.split()[1:] == ["75.0%", "0.0%", "0.0%", "25.0%", "0.0%", "100.0%", "100.0%"]
    assert rmgym.Report.from_json(Path("r.json").read_text()).to_text(details=True) + "\n" == out


def test_the_planner_beats_greed_with_a_distribution_or_without():
    crowded = {"kind": "mallows", "agents": 12, "objects": 5}
    drawn = load_scenario(ONLINE, {"preferences": crowded}).task.source.draw(np.ones(1, "u8"))[0]
    fixed = {"kind": "fixed", "rankings": drawn}
    for preferences in (crowded, fixed, fixed | {"forecast": fixed}):
        report = rmgym.evaluate({"env": ONLINE, "preferences": preferences}, episodes=200)
        gain = report.difference("plan-ahead", "random-priority")
        assert gain.mean > 2 * gain.margin


def test_the_planners_prices_are_what_each_object_adds():
    rng = np.random.default_rng(0)
    for _ in range(50):
        weights = rng.integers(4, size=rng.integers(1, 8, 2)) / 3
        without = [best_by_scipy(np.delete(weights, k, axis=1)) for k in range(len(weights.T))]
        assert _losses_without_each(weights) == pytest.approx(best_by_scipy(weights) - without)


def test_a_users_own_model():
    class Town:
        objects, length = 5, 2

        def sample(self, rng):
            return [rng.permutation(5)[: rng.integers(3)] for _ in range(4)]

    first, again = (rmgym.evaluate({"env": ONLINE, "preferences": Town()}, None, 30) for _ in "ab")
    assert first.to_json() == again.to_json()
    assert len(set(first.hindsight)) > 3
    worst = rmgym.audit(first.scenario | {"preferences": Town()}, "random-priority", episodes=600)
    replayed = rmgym.evaluate(worst.regret_episode.scenario, "random-priority", 1)
    assert replayed["random-priority"].regret == pytest.approx(worst.worst_regret)
    assert json.loads(first.to_json())["scenario"]["preferences"]["kind"] == "object"


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (market([[0, 1], [1, 2, 1]]), "agent 1 ranks object 1 twice"),
        (market([[0, 1], [3]], 3), "agent 1 ranks object 3, but objects run from 0 to 2"),
        (market([[-1]]), "agent 0 ranks object -1"),
        (market([["a"]]), r"rankings\[0\]\[0\] should be a whole number, not 'a'"),
        (market([[0, [1, 2]]]), r"rankings\[0\]\[1\]: is a tie"),
        (market([[0]] * 3, tenants={0: 0, 2: [0]}), "agents 0 and 2 are both tenants of object 0"),
        (market([[0]], tenants={1: 0}), "there is no agent 1"),
        (market([[0]], tenants={0: 4}), "there is no object 4"),
        (market([[0]], tenants={"ann": 0}), "'ann' is not an agent's number"),
        (market([[0]] * 3, groups=[[0, 1], [2, 1]]), "groups 0 and 1 overlap: both have agent 1"),
        (market([[0]] * 3, groups=[[0, 0]]), "has agent 0 twice"),
        (market([[0]] * 3, groups=[[0]], priorities=[[0]]), "each group from 0 to 1 once"),
        (market([[0, 1]], utilities=[1, 2]), r"utilities\[1\] is above the one before"),
        (market([[0, 1]], utilities=[1]), "utilities has length 1, but a ranking has 2"),
        (market([[0, 1]], utilities=[[1, 2]]), "should not rise along agent 0's ranking"),
        (market([[0]], utilities=[[2, 1]]), "0 for objects that are not in it"),
        (market([[0]] * 2, env=ONLINE, arrivals=[0, 0]), "should list each agent once"),
        (market([[10**9]]), "too many objects"),
        ({"env": ONLINE, "preferences": {"kind": "uniform", "agents": 9000}}, "agents × objects"),
    ],
)
def test_bad_input_is_named(scenario, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.make(scenario)
