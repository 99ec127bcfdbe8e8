"""Lee's mechanisms: their exact lotteries, their equivalences, and their three properties."""

import functools
import itertools
import json
from fractions import Fraction as F
from functools import partial

import numpy as np
import pytest
from markets import (
    ONLINE,
    TRADING,
    is_efficient,
    is_safe,
    lottery_over_orders,
    market,
    random_groups,
    random_market,
    ranks_in,
    top_trading_cycles,
)

import rmgym
from baselines.allocation import InheritanceTrees
from baselines.studies.lee_equivalence import random_trees
from rmgym.agents.agent_set import build_agent
from rmgym.core.game import play_out
from rmgym.scenarios import load_scenario

MECHANISMS = "serial-dictatorship random-priority random-endowment rsdig wgttc inheritance-trees"

seeds = pytest.mark.parametrize("seed", range(6))


def markets_of(seed, count=10, most=5):
    """Even seeds give the thesis's markets; odd ones any sizes, short lists and large tenants."""
    rng = np.random.default_rng(seed)
    return ((rng, *random_market(rng, seed % 2 == 0, most)) for _ in range(count))


def lettered(lottery):
    return {"".join("abcd"[item] for item in matching): p for matching, p in lottery.items()}


@pytest.mark.parametrize("name", MECHANISMS.split()[1:])
def test_table_2_1(name):
    assert lettered(rmgym.lottery("four-houses", name)) == {
        **dict.fromkeys(["abcd", "dbca"], F(1, 4)),
        **dict.fromkeys(["adcb", "cbda"], F(1, 12)),
        **{"abdc": F(1, 6), "bdca": F(1, 8), "bcda": F(1, 24)},
    }
    assert lettered(rmgym.lottery(rmgym.make("four-houses", tenants={2: 0}), name)) == {
        **dict.fromkeys(["abcd", "dbca"], F(1, 3)),
        **dict.fromkeys(["adcb", "bdca"], F(1, 6)),
    }


@seeds
@pytest.mark.slow
def test_priority_and_endowment_give_one_lottery(seed):
    def first_waiting(order, item, took):
        return next(agent for agent in order if agent not in took)

    for _, rankings, objects, tenants in markets_of(seed):
        for held in (tenants, {}):
            scenario = market(rankings, objects, tenants=held)
            expected = lottery_over_orders(rankings, objects, held, first_waiting)
            assert rmgym.lottery(scenario, "random-priority") == expected
            assert rmgym.lottery(scenario, "random-endowment") == expected
        assert rmgym.lottery(market(rankings, objects, ONLINE), "random-priority") == expected


def outcomes_by_order(scenario, agent, markets=None):
    """Returns the matching for each market and each order of the agents."""
    setup = load_scenario(scenario).task.setup
    orders = np.array(list(itertools.permutations(range(setup.problem.agents))))
    markets = setup.preferences.given if markets is None else markets
    game = setup.game(markets.repeat(len(orders), axis=0), np.tile(orders, (len(markets), 1)))
    game.start_all()
    play_out(game, build_agent(agent, setup.problem))
    return game.state.matching.reshape(len(markets), len(orders), -1)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_random_endowment_is_ekicis_rule_for_each_deal(seed):
    for _, rankings, objects, tenants in markets_of(seed):
        tenant_of = {item: agent for agent, (item,) in tenants.items()}
        (ours,) = outcomes_by_order(market(rankings, objects, tenants=tenants), "random-endowment")
        for deal, matching in zip(itertools.permutations(range(objects)), ours, strict=True):

            def owner(item, took, deal=deal, tenant_of=tenant_of, tenants=tenants):
                agent = tenant_of.get(item, deal[item])
                while agent in took:
                    agent = deal[tenants[agent][0]]
                return agent

            assert tuple(matching) == top_trading_cycles(rankings, objects, owner)


@seeds
@pytest.mark.slow
def test_rsdig_and_wgttc_give_one_lottery(seed):
    for rng, rankings, objects, tenants in markets_of(seed):
        groups = random_groups(rng, len(rankings))
        priorities = [rng.permutation(len(groups)).tolist() for _ in range(objects)]
        orders = [rng.permutation(len(rankings)).tolist() for _ in range(objects)]

        def owner(order, item, took, groups=groups, priorities=priorities):
            ranked = (a for group in priorities[item] for a in order if a in groups[group])
            return next(agent for agent in ranked if agent not in took)

        expected = lottery_over_orders(rankings, objects, tenants, owner)
        scenario = market(rankings, objects, tenants=tenants, groups=groups, priorities=priorities)
        for name in ("rsdig", "wgttc", f"wgttc:orders={orders}", "inheritance-trees"):
            assert rmgym.lottery(scenario, name) == expected


def test_equal_lotteries_come_from_mechanisms_that_differ():
    rankings = [[0, 1, 2, 3], [1, 0, 2, 3], [2, 3, 0, 1], [1, 2, 0, 3]]
    names = ["rsdig", "wgttc", "inheritance-trees", "inheritance-trees:relabel=true"]
    serial, *others, relabelled = (outcomes_by_order(market(rankings), name) for name in names)
    assert all((each != serial).any() for each in others)
    assert (relabelled == serial).all()


@seeds
@pytest.mark.slow
def test_theorem_2_5_1(seed):
    for rng, rankings, objects, tenants in markets_of(seed, 6):
        groups = random_groups(rng, len(rankings))
        rule, scenario = (
            random_trees(groups, rng.random()),
            market(rankings, objects, tenants=tenants),
        )

        def owner(order, item, took, groups=groups, rule=rule):
            cast = {
                role: agent
                for group in groups
                for role, agent in zip(group, [a for a in order if a in group], strict=True)
            }
            path = []
            while (agent := cast[role := rule(item, path)]) in took:
                path.append((role, took[agent]))
            return agent

        trees = partial(InheritanceTrees, trees=rule, groups=groups)
        expected = lottery_over_orders(rankings, objects, tenants, owner)
        assert rmgym.lottery(scenario, trees) == expected
        assert rmgym.lottery(scenario, partial(trees, relabel=True)) == expected
        assert rmgym.policy(trees, rmgym.make(scenario)).agent.g_invariance_breach() is None


def test_example_2_5_3():
    scenario = market([[2, 1, 0, 3]] * 2 + [[0, 3, 2, 1]] * 2)
    linear = [[0, 1, 2, 3], [1, 0, 2, 3], [0, 1, 2, 3]]
    trees = json.dumps([{"order": [0, 1, 2, 3], "after": {"2 1": 3}}, *linear])
    name = f"inheritance-trees:groups=[[0,1],[2],[3]],trees={trees}"
    plain, relabelled = (rmgym.lottery(scenario, name + more) for more in ("", ",relabel=true"))
    assert lettered(plain) == {"bcad": F(1, 2), "cbad": F(1, 2)}
    assert lettered(relabelled) == {"bcda": F(1, 2), "cbda": F(1, 2)}
    assert plain.difference(relabelled) == ((1, 2, 0, 3), F(1, 2), 0)
    assert plain.difference(plain) is None
    breach = rmgym.policy(name, rmgym.make(scenario)).agent.g_invariance_breach()
    assert breach == (0, {0: 1, 1: 2}, {0: 2, 1: 1})
    with pytest.raises(rmgym.InputError, match="the scenario's groups do not allow"):
        rmgym.lottery(scenario | {"groups": [[0, 1], [2], [3]]}, name + ",relabel=true")


@pytest.mark.parametrize(("order", "is_invariant"), [([1, 0, 2], True), ([0, 2, 1], False)])
def test_an_order_is_g_invariant_just_if_it_keeps_groups_together(order, is_invariant):
    trees = partial(InheritanceTrees, trees=[order] * 3, groups=[[0, 1], [2]])
    agent = rmgym.policy(trees, rmgym.make(market([[0, 1, 2]] * 3))).agent
    assert (agent.g_invariance_breach() is None) == is_invariant


@pytest.mark.parametrize(
    ("preferences", "most_empty_handed"),
    [
        ({"kind": "fixed", "rankings": [[0, 1, 2]] * 4}, 0),
        ({"kind": "fixed", "rankings": [[0, 1, 2]] * 3 + [[1]]}, 1),
        ({"kind": "uniform", "agents": 4}, 0),
        ({"kind": "uniform", "agents": 4, "length": 2}, 1),
        ({"kind": "uniform", "agents": 4, "length": 1}, 2),
    ],
)
def test_g_invariance_asks_only_about_paths_that_can_occur(preferences, most_empty_handed):
    asked = []

    def rule(item, path):
        asked.append([taken for _, taken in path].count(None))
        return len(path)

    env = rmgym.make("TradingCycles", preferences=preferences)
    agent = rmgym.policy(partial(InheritanceTrees, trees=rule), env).agent
    assert agent.g_invariance_breach() is None
    assert max(asked) == most_empty_handed


def lies_that_gain(scenario, name, rankings, objects):
    """Counts the gains over every agent, every ranking that it could report, and every draw."""
    reports = [r for k in range(objects + 1) for r in itertools.permutations(range(objects), k)]
    gains = 0
    for liar, truth in enumerate(rankings):
        told = [[*rankings[:liar], lie, *rankings[liar + 1 :]] for lie in [truth, *reports]]
        markets = np.array([[[*r, *[-1] * objects][:objects] for r in each] for each in told])
        widest = market([list(range(objects))] * len(rankings))["preferences"]
        got = outcomes_by_order(scenario | {"preferences": widest}, name, markets)[..., liar]
        ranks = np.array(ranks_in([*range(objects), None], [truth] * (objects + 1)))[got]
        gains += (ranks[1:] < ranks[0]).sum()
    return gains


@pytest.mark.parametrize("name", [*MECHANISMS.split(), "random trees"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_efficient_safe_and_strategy_proof(name, seed):
    for rng, rankings, objects, tenants in markets_of(seed, 4, most=4):
        groups, agent = random_groups(rng, len(rankings)), name
        scenario = market(rankings, objects, tenants=tenants)
        if name == "random trees":
            agent = partial(InheritanceTrees, trees=random_trees(groups, 0.5), groups=groups)
        elif name != "random-endowment":
            scenario["groups"] = groups
        for matching in rmgym.lottery(scenario, agent):
            assert is_efficient(matching, rankings, objects)
            assert is_safe(matching, rankings, tenants)
        assert lies_that_gain(scenario, agent, rankings, objects) == 0


@pytest.mark.slow
def test_the_welfare_maximiser_has_no_regret_and_can_be_lied_to(run_cli):
    assert not rmgym.evaluate(TRADING, "max-welfare", 300)["max-welfare"].regret.any()
    rankings = [[0, 1, 2], [0, 2, 1], [0, 1, 2]]
    assert lies_that_gain(market(rankings), "max-welfare", rankings, 3) > 0

    for scenario, name in (
        ("four-houses", "max-welfare"),
        (TRADING, "max-welfare"),
        (ONLINE, "plan-ahead"),
    ):
        found = rmgym.audit(scenario, name, episodes=600).misreport
        got = []
        for report in (found.truth, found.lie):
            found.scenario["preferences"]["rankings"][found.agent] = report
            (matching,) = rmgym.lottery(found.scenario, name)
            got += ranks_in([matching[found.agent]], [found.truth])
        worth = [max(1 - rank / len(found.truth), 0) for rank in got]
        assert worth[1] - worth[0] == pytest.approx(found.gain)
        assert found.gain > 0

    status, out, _ = run_cli("audit", "four-houses", "--episodes", 800, "--out", "worst")
    assert (status, out.count(" gains 0."), out.count("no one, in")) == (0, 1, 7)
    assert run_cli("evaluate", "worst/max-welfare-misreport.json")[0] == 0


@pytest.mark.parametrize("agents", [4, 9])
def test_audit_weighs_a_lie_by_its_mean_over_the_mechanisms_draws(agents):
    class RewardsShortLists(rmgym.Agent):
        def act(self, view):
            lengths = (view.rankings >= 0).sum(axis=2)
            return np.where(view.mask, 2 * lengths + view.order.argsort(), 999).argmin(axis=1)

    scenario = market([list(range(agents))] * agents)
    found = rmgym.audit(scenario, RewardsShortLists, episodes=800).misreport
    assert found.gain > 0
    assert len(found.lie) < agents
    assert (found.margin is None) == (agents == 4)
    assert not rmgym.audit(scenario, "random-endowment", episodes=800).misreport


def test_audit_tries_every_order_of_arrival():
    worst = rmgym.audit(market([[0, 1], [0], [2]], env=ONLINE), "random-priority", episodes=50)
    assert (worst.exhaustive, worst.tried, worst.worst_regret) == (True, 6, 0.5)
    replayed = rmgym.evaluate(worst.regret_episode.scenario, "random-priority", 3)
    assert replayed["random-priority"].regret.tolist() == [0.5] * 3


@pytest.mark.parametrize(
    ("scenario", "agent", "message"),
    [
        (market([[0]] * 10), "random-priority", "3,628,800 orders, and the limit is 362,880"),
        (market([[0]] * 500, env=ONLINE), "random-priority", r"over 10\^1134 orders"),
        (TRADING, "random-priority", "its preferences are random"),
        ("four-houses", "random", "draws random numbers"),
        ("four-houses", lambda _: np.random.default_rng().integers(4), "does not always act alike"),
        ("single-leg", "fcfs", "lotteries are over matchings"),
        ("four-houses", partial(InheritanceTrees, trees=lambda *_: 0), "not on the path"),
    ],
)
def test_a_lottery_that_cannot_be_had_is_refused(scenario, agent, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.lottery(scenario, agent)


def test_small_groups_make_a_large_lottery_small():
    groups = [[a, a + 1, a + 2] for a in range(0, 12, 3)]
    lottery = rmgym.lottery(market([list(range(12))] * 12, groups=groups), "wgttc")
    assert set(lottery.values()) == {F(1, 6**4)}


def test_the_command_names_a_matching_that_differs(run_cli):
    agents = "random-priority,random-endowment,serial-dictatorship:order=[3,2,1,0]"
    status, out, _ = run_cli("lottery", "four-houses", "--agents", agents)
    assert status == 0
    assert "random-endowment has the same lottery as random-priority" in out
    assert "gives 3 1 2 0 with probability 1, against 1/4" in " ".join(out.split())
    listed = json.loads(run_cli("lottery", "--json")[1])["lotteries"]["rsdig"]
    assert sum(F(row["chance"]) for row in listed) == 1


def test_dp_has_the_optimal_welfare_of_online_allocation():
    rankings = list(itertools.permutations(range(3)))

    @functools.cache
    def best(people, free):
        """By brute force over every ranking of the next arrival."""
        if not people:
            return 0
        return np.mean(
            [
                max(
                    [best(people - 1, free)]
                    + [(3 - own.index(k)) / 3 + best(people - 1, free - {k}) for k in free]
                )
                for own in rankings
            ]
        )

    preferences = {"kind": "uniform", "agents": 5, "objects": 3}
    report = rmgym.evaluate("OnlineAllocation", "dp", 80_000, preferences=preferences)
    mean, margin = report.summary("dp").value
    assert mean == pytest.approx(best(5, frozenset(range(3))), abs=1.5 * margin)
    assert margin < 0.002
    report = rmgym.evaluate("scarce-objects", ["dp", "plan-ahead"], 300)
    assert report.verdict("dp", "plan-ahead") == "wins"
