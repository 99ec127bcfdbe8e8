"""The newsvendor game and its policies, against Lee's definitions worked out plainly."""

import itertools
import json
import math
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from cases import NEWSVENDOR, play, scripted

import rmgym
from rmgym.agents.agent_set import AgentSet
from rmgym.core.game import play_out
from rmgym.evaluation.batches import play as play_batches
from rmgym.scenarios import load_scenario
from rmgym.tasks.newsvendor import minimax

ADVERSARY, TRAP = {"kind": "adversary"}, {"kind": "greedy-trap"}
COSTS = [(9, 1), (1, 9), (1, 1), (3, 2), (2, 3), (0.7, 0.5), (2000, 1)]


def game(b=9, h=1, horizon=None, **arguments):
    return {"env": NEWSVENDOR, "underage": b, "overage": h, "horizon": horizon} | arguments


def sequence(demand, advice, **more):
    return {"kind": "sequence", "demand": demand, "advice": advice} | more


def plain_v(b, h):
    """Section 3.3.2's recursion, over all four corners."""

    @cache
    def v(first, second, t):
        if t == 0:
            return min(first, second)
        return min(
            b * v(first + h * x, second + h * y, t - 1)
            + h * v(first + b * (1 - x), second + b * (1 - y), t - 1)
            for x, y in itertools.product((0, 1), repeat=2)
        ) / (b + h)

    return v


def regrets_on(scripts, name, b, h):
    task = load_scenario(game(b, h, scripts.shape[1], experts=scripts.shape[2] - 1)).task
    played = task.adversary(None, None).game(scripts)
    played.start_all()
    play_out(played, AgentSet(task.problem, name).agents[name])
    return played.hindsight - played.value


def guarantee(b, h, horizon):
    return rmgym.policy("opt", rmgym.make(game(b, h, horizon))).agent.guarantee


def test_an_episode_by_hand():
    demand = sequence([14, 30, 20], [[10, 20], [30, 25], [18, 24]], range=[10, 30])
    arguments = game(3, 2, demand=demand)
    stocks = [np.array([a]) for a in (0.0, -1.0, 7.0)]  # 20, 10, and 30 after clipping
    assert play(rmgym.make(arguments), scripted(stocks)) == (
        [-12, -60, -20],
        {"value": -92, "hindsight": -18, "regret": 74},
    )
    assert play(rmgym.make(arguments, reward="regret"), scripted(stocks))[0] == [0, -60, -14]
    split = rmgym.evaluate(arguments, {"a": lambda _: 0.0}, 1)["a"].regret_from
    assert (split["overstocking"], split["understocking"]) == (12, 30 - 18)


def test_regret_can_be_negative():
    report = rmgym.evaluate(game(demand=sequence([0.5] * 4, [[0, 1]] * 4)), {"a": lambda _: 0.0}, 2)
    assert report["a"].regret.tolist() == [-2, -2]
    assert report.summary("a").below_bound is None
    assert "share" not in str(report)
    assert rmgym.Report.from_json(report.to_json())["a"].regret.tolist() == [-2, -2]


@pytest.mark.parametrize(
    ("b", "h", "horizon", "value"),
    [(9, 1, 5, 3.07341), (3, 2, 5, 2.28672), (1, 1, 100, 3.979462), (9, 1, 50, 9.059110)],
)
@pytest.mark.parametrize("mirrored", [False, True])
def test_opt_has_the_minimax_value_on_every_episode_of_the_adversary(
    b, h, horizon, value, mirrored
):
    b, h = (h, b) if mirrored else (b, h)
    report = rmgym.evaluate(game(b, h, horizon, demand=ADVERSARY), "opt,apx,random", 4000)
    assert report["opt"].regret == pytest.approx(value, abs=5e-7)
    assert report["opt"].limits["guaranteed_regret"] == pytest.approx(value, abs=5e-7)
    for other in ("apx", "random"):
        mean, margin = report.summary(other).regret
        assert abs(mean - value) < 2 * margin


@pytest.mark.parametrize(("b", "h"), [(3, 2), (5, 7), (0.9, 0.4)])
def test_the_adversary_is_minimax_where_the_order_does_not_follow_the_lead(b, h):
    regret = rmgym.evaluate(game(b, h, 60, demand=ADVERSARY), "opt", 300)["opt"].regret
    assert regret == pytest.approx(guarantee(b, h, 60), abs=1e-10)


@pytest.mark.parametrize(("b", "h"), COSTS)
def test_opt_stocks_what_the_plain_recursion_says(b, h):
    rng, v = np.random.default_rng(0), plain_v(b, h)
    for _ in range(4):
        demand, advice = rng.random(6), rng.random((6, 2))
        env = rmgym.make(game(b, h, demand=sequence(demand, advice)))
        env.reset()
        decide, costs = rmgym.policy("opt", env), np.zeros(2)
        for left, d, xi in zip(range(5, -1, -1), demand, advice, strict=True):
            stock = (v(*costs + h * xi, left) - v(*costs + b * (1 - xi), left) + b) / (b + h)
            assert (decide()[0] + 1) / 2 == pytest.approx(stock, abs=1e-12)
            env.step(decide())
            costs += np.maximum(h * (xi - d), b * (d - xi))


@pytest.mark.parametrize("steps", [(9, 1), (3, 2), (7, 5)])
def test_cutting_off_the_tail_changes_nothing(steps):
    """The recursion of section 3.4.3, case 1, on all 2tK + 1 points."""
    (b, h), periods = steps, 300
    for gap in (0.0, 0.37, 17.81, 90.5):
        f = np.minimum(gap + np.arange(-periods * b, periods * b + 1), 0)
        for _ in range(periods):
            at = {d: f[b + d : len(f) - b + d] for d in (h, -h, b, -b)}
            f = np.minimum(b * at[h] + h * at[-b], b * at[-h] + h * at[b]) / (b + h)
        solved = minimax.Minimax(minimax.Steps(*steps), periods)
        ours = solved.regret_to_come(np.array([gap]), np.array([periods]))
        assert ours == pytest.approx(-f, abs=1e-11)


@pytest.mark.parametrize(("b", "h"), COSTS)
def test_opt_never_passes_its_guarantee(b, h):
    period = list(itertools.product((0, 0.4, 1), (0, 0.3, 1), (0, 0.5, 1)))
    grid = np.array(list(itertools.product(period, repeat=3)))
    assert regrets_on(grid, "opt", b, h).max() == pytest.approx(guarantee(b, h, 3), abs=1e-12)
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=15))).reshape(-1, 5, 3)
    assert regrets_on(corners, "opt", b, h).max() == pytest.approx(guarantee(b, h, 5), abs=1e-12)
    drawn = np.random.default_rng(1).beta(0.2, 0.2, (500, 30, 3))
    assert regrets_on(drawn, "opt", b, h).max() <= guarantee(b, h, 30) + 1e-10


def test_opt_works_in_the_users_units():
    demand, advice = np.random.default_rng(0).random(20), np.random.default_rng(1).random((20, 2))
    unit = rmgym.evaluate(game(3, 2, demand=sequence(demand, advice)), episodes=2)
    moved = sequence(40 + 300 * demand, 40 + 300 * advice, range=[40, 340])
    scaled = rmgym.evaluate(game(1.5, 1, demand=moved), episodes=2)
    assert len(unit) == 10
    for name in unit:
        assert scaled[name].regret == pytest.approx(150 * unit[name].regret)


@pytest.mark.parametrize(("b", "h"), [(1, 1), (9, 1), (1, 4)])
def test_opts_regret_over_the_root_tends_to_the_limit(b, h):
    for horizon in (50, 500, 5000):
        root = math.sqrt(b * h * horizon)
        assert guarantee(b, h, horizon) / root == pytest.approx(0.39894, abs=0.7 / root)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (game(math.pi, 1), "common factor .* have none; use apx"),
        (game(997, 991, 5000), "too fine for 5,000 periods; use apx"),
        (game(experts=3), "trn takes any number"),
    ],
)
def test_opt_refuses_what_it_cannot_do_exactly(arguments, message):
    with pytest.raises(rmgym.NotApplicableError, match=message):
        rmgym.evaluate(arguments, "opt")
    assert "opt was left out" in str(rmgym.evaluate(arguments, episodes=1))


def test_an_adversary_that_is_not_minimax_says_so():
    report = rmgym.evaluate(game(math.pi, 1, demand=ADVERSARY), "apx", 5)
    assert any("short of minimax" in note for note in report.notes)


def plain_apx(b, h, demand, first, second):
    """Section 3.5.1's v, with the normal loss function written out."""

    def v(costs, t):
        if t == 0:
            return min(costs)
        z = (costs[1] - costs[0]) / math.sqrt(b * h * t)
        loss = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / math.sqrt(2)) / 2
        return costs[0] + t * b * h / (b + h) - math.sqrt(b * h * t) * loss

    costs, stocks = np.zeros(2), []
    for period, (d, *xi) in enumerate(zip(demand, first, second, strict=True)):
        xi, left = np.array(xi), len(demand) - period - 1
        stocks.append((v(costs + h * xi, left) - v(costs + b * (1 - xi), left) + b) / (b + h))
        costs += np.maximum(h * (xi - d), b * (d - xi))
    return np.array(stocks)


@pytest.mark.parametrize(("name", "experts"), [("apx", 2), *(("trn", n) for n in (1, 2, 3, 4, 7))])
def test_apx_and_its_tournament(name, experts):
    rng = np.random.default_rng(experts)
    demand, advice = rng.random(25), rng.random((25, experts))
    left = list(advice.T)
    while len(left) > 1:
        pairs = zip(left[::2], left[1::2], strict=False)
        left = [plain_apx(2.5, 1.1, demand, *pair) for pair in pairs] + left[len(left) // 2 * 2 :]
    cost = np.maximum(1.1 * (left[0] - demand), 2.5 * (demand - left[0])).sum()
    report = rmgym.evaluate(game(2.5, 1.1, demand=sequence(demand, advice)), name, 2)
    assert report[name].value == pytest.approx(-cost)


@pytest.mark.parametrize(("b", "h"), [(1, 1), (9, 1), (1, 4)])
def test_follow_leader_has_linear_regret_on_the_trap(b, h):
    for horizon in (100, 1000):
        report = rmgym.evaluate(game(b, h, horizon, demand=TRAP), "follow-leader,opt", 1)
        assert report["follow-leader"].regret == pytest.approx(h * (horizon + 1) / 2, abs=h / 2)
        assert report["opt"].regret <= guarantee(b, h, horizon) + 1e-10


def test_audit_finds_the_trap_and_the_minimax_value(run_cli):
    for horizon in (40, 160):
        worst = rmgym.audit(game(9, 1, horizon), "follow-leader", episodes=600)
        assert worst.worst_regret >= 9 * horizon / 2 - 9
        assert worst.worst_ratio is None
    replayed = rmgym.evaluate(worst.regret_episode.scenario, "follow-leader", 1)
    assert replayed["follow-leader"].regret == pytest.approx(worst.worst_regret)
    assert rmgym.audit(game(3, 2, 5), "opt", episodes=3000).worst_regret == pytest.approx(2.28672)
    status, out, _ = run_cli("audit", NEWSVENDOR, "--episodes", 200, "--out", "worst")
    assert status == 0
    assert "worst regret" in out
    assert "ratio" not in out
    assert run_cli("evaluate", "worst/hedge-regret.json", "--episodes", 1)[0] == 0


def test_hedge_keeps_its_bound():
    worst = rmgym.audit(game(2, 1, 30, experts=4), "hedge", episodes=3000)
    assert 2 < worst.worst_regret <= 2 * math.sqrt(30 * math.log(4) / 2)


def test_perturbed_leader_escapes_the_trap():
    report = rmgym.evaluate(game(1, 1, 1000, demand=TRAP), "perturbed-leader", 50)
    assert report["perturbed-leader"].regret.mean() < 2 * math.sqrt(2 * 1000 * math.log(2))


def test_quantile_is_numpys_on_the_past():
    demand = np.random.default_rng(0).random(40)
    env = rmgym.make(game(4, 1, demand=sequence(demand, [[0.2, 0.6]] * 40)))
    decide = rmgym.policy("quantile", env)
    for _ in range(2):
        env.reset()
        for t in range(40):
            expected = np.quantile(demand[:t], 0.8, method="inverted_cdf") if t else 0.4
            assert (decide()[0] + 1) / 2 == pytest.approx(expected)
            env.step(decide())


@pytest.mark.parametrize(("b", "h"), [(0, 2), (2, 0), (0, 0)])
@pytest.mark.parametrize("demand", [{"kind": "switching"}, ADVERSARY, TRAP])
def test_with_a_zero_cost_lees_policies_pay_nothing(b, h, demand):
    report = rmgym.evaluate(game(b, h, 9, demand=demand), episodes=20)
    assert len(report) == 10
    for name in ("opt", "apx", "trn"):
        assert not report[name].value.any()
    assert all(np.isfinite(report[name].regret).all() for name in report)
    json.loads(report.to_json())


@pytest.mark.parametrize("demand", [{"kind": "steady"}, ADVERSARY, TRAP])
def test_one_expert_is_followed(demand):
    report = rmgym.evaluate(game(math.pi, 1, experts=1, demand=demand), episodes=20)
    for name in ("opt", "apx", "trn", "follow-leader", "hedge", "perturbed-leader"):
        assert report[name].regret == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("b", "h"), COSTS)
def test_one_period(b, h):
    report = rmgym.evaluate(game(b, h, 1, demand=ADVERSARY), "opt,apx,trn", 30)
    for name in report:
        assert report[name].regret == pytest.approx(b * h / (b + h))


def episodes_of(count, **arguments):
    played = load_scenario(game(**arguments)).task.game(count)
    played.start_all()
    return played._buffer[..., 0], played._buffer[..., 1:]


@pytest.mark.parametrize("kind", ["steady", "seasonal", "switching"])
def test_a_flawless_expert_covers_the_critical_fractile(kind):
    demand, advice = episodes_of(2000, b=3, h=1, demand={"kind": kind, "error": 0})
    assert (demand <= advice[..., 0]).mean() == pytest.approx(0.75, abs=0.005)


def test_the_patterns_of_demand():
    def changes(kind, lag, **more):
        demand, _ = episodes_of(1000, demand={"kind": kind, "noise": 0} | more)
        return (demand[:, lag:] != demand[:, :-lag]).mean()

    assert changes("steady", 1) == changes("seasonal", 7) == changes("seasonal", 5, season=5) == 0
    assert changes("seasonal", 1) == 1
    assert changes("switching", 1, switch=0.1) == pytest.approx(0.1, abs=0.005)


def test_the_flaws_of_experts():
    def misses(flaw, **more):
        world = {"kind": "steady", "noise": 0, "flaw": flaw} | more
        demand, advice = episodes_of(500, horizon=200, experts=3, demand=world)
        return advice - demand[..., None]

    assert misses("biased").mean(axis=1).std() == pytest.approx(0.25 / 3**0.5, rel=0.05)
    assert misses("noisy").mean(axis=1).std() < 0.02 < misses("noisy").std(axis=1).std()
    is_sound = np.abs(misses("trading")) <= 0.05
    assert is_sound.any(axis=2).all()
    assert is_sound.any(axis=1).mean() > 0.95


@pytest.mark.parametrize("arguments", [game(3, 2, 20), game(experts=5)])
def test_batches_do_not_change_results(arguments):
    task = load_scenario(arguments).task
    agents = AgentSet(task.problem).agents
    whole, apart = (play_batches(task, agents, 0, 9, batch_size=size) for size in (9, 2))
    assert (whole.value == apart.value).all()


def test_policies_with_a_memory_run_in_a_vector_loop():
    envs = gym.make_vec(NEWSVENDOR, 2, experts=5, horizon=8)
    for name in ("trn", "quantile"):
        envs.reset(seed=0)
        decide = rmgym.policy(name, envs)
        infos = [envs.step(decide())[4] for _ in range(17)]
        values = [info["value"][0] for info in infos if info]
        assert values == rmgym.evaluate(envs, name, 2, 0)[name].value.tolist()


def test_a_users_own_model():
    class Shop:
        range = (0, 20)

        def sample(self, rng):
            return rng.integers(21, size=6), rng.uniform(0, 20, (6, 3))

    first, again = (rmgym.evaluate(game(demand=Shop()), "trn", 5) for _ in range(2))
    assert (first.hindsight == again.hindsight).all()
    assert len(set(first.hindsight)) == 5
    Shop.range = (0, 5)
    with pytest.raises(rmgym.InputError, match=r"Shop.sample: demand\[\d\] is \d+, outside"):
        rmgym.make(game(demand=Shop()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demand": sequence([0, 1.5], [[0], [0]])}, r"demand\[1\] is 1.5, outside the range"),
        ({"demand": sequence([0, 1], [[0, 0], [0, -1]])}, r"advice\[1\]\[1\] is -1, outside"),
        ({"demand": sequence([0, math.nan], [[0], [0]])}, r"demand\[1\] should be a finite"),
        ({"demand": sequence([0, None], [[0], [0]])}, r"demand\[1\] should be a number"),
        ({"demand": sequence([0, 1, 1], [[0], [0]])}, r"demand\[2\] has no partner"),
        ({"demand": sequence([0, 1], [[0, 1], [0]])}, r"advice\[1\] has length 1"),
        ({"demand": sequence([0], [[0]]), "horizon": 2}, "horizon is 2, but demand has 1"),
        ({"demand": sequence([0], [[0]]), "experts": 2}, "experts is 2, but"),
        ({"demand": sequence([0], [[0]], range=[1, 0])}, "the least and then the greatest"),
        ({"underage": -1}, "underage"),
        ({"horizon": 10**6, "experts": 1000}, "too many periods × experts"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(rmgym.InputError, match=message):
        gym.make(NEWSVENDOR, **arguments)
