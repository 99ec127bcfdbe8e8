"""`max-welfare:search=true`, against playing every sequence of names."""

import numpy as np
import pytest
from cases import agent_on

import rmgym
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario

SEARCH, TRADING = "max-welfare:search=true", "rmgym/TradingCycles-v0"


def most_welfare(env, names=()):
    env.reset(seed=0)
    total = 0.0
    for name in names:
        _, reward, is_over, _, _ = env.step(name)
        total += reward
    if names and is_over:
        return total
    return max(most_welfare(env, (*names, a)) for a in np.flatnonzero(env.unwrapped.action_masks()))


def test_no_sequence_of_names_does_better():
    rng, gains = np.random.default_rng(0), []
    for _ in range(40):
        objects = int(rng.integers(3, 6))
        utilities = rng.random((4, objects)) ** 4 * (rng.random((4, objects)) < 0.9)
        preferences = {"kind": "fixed", "utilities": utilities.tolist()}
        tenants = {0: list(range(2, max(objects - 1, 3))), 1: 0}
        env = rmgym.make(TRADING, preferences=preferences, tenants=tenants, reward="value")
        report = rmgym.evaluate(env, {"search": SEARCH, "plain": "max-welfare"}, 1)
        found, plain = (report[label].value[0] for label in ("search", "plain"))
        assert found == pytest.approx(most_welfare(env))
        gains.append(found - plain)
    assert max(gains) > 0.01


def test_with_no_tenants_it_has_no_regret():
    env = rmgym.make(TRADING, preferences={"kind": "mallows", "agents": 5})
    assert rmgym.evaluate(env, {"it": SEARCH}, 20)["it"].regret == pytest.approx(0, abs=1e-12)


def test_it_gives_the_same_bits_in_any_batch():
    scenario = {"env": TRADING, "preferences": {"kind": "mallows", "agents": 5}, "tenants": {0: 2}}
    task, agents = load_scenario(scenario).task, {"": agent_on(scenario, SEARCH)}
    assert (play(task, agents, 1, 20).value == play(task, agents, 1, 20, batch_size=3).value).all()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"groups": [[0, 1]]}, "no groups"),
        ({"preferences": {"kind": "uniform", "agents": 10}}, "too long"),
    ],
)
def test_it_refuses_groups_and_large_markets(changes, reason):
    with pytest.raises(rmgym.NotApplicableError, match=reason):
        agent_on({"env": TRADING, **changes}, SEARCH)
