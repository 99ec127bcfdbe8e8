"""The study of Lee (2012), chapter 2: allocation mechanisms that give the same lottery.

A *mechanism* hands out objects to agents (people) who rank them. Its *lottery* is its exact
distribution over matchings of agents to objects. In random priority, agents choose in a random
order. In random endowment, they are dealt objects at random and then trade. RSDIG and WGTTC are the
versions of those two for agents in groups. A *tenant* owns an object from the start.

An *inheritance tree* says who owns an object next when its owner leaves. `baselines.allocation` has
the mechanisms, and explains the trees.
"""

import random
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import rmgym
from baselines.allocation.trees import InheritanceTrees, Path, Rule
from baselines.studies.common import Plotted, build, side_by_side
from rmgym.core import ACCENT, MAIN, StrDict
from rmgym.reports import Check, Findings, Section, Settings

_MARKETS = 200
# Each agent's ranking of the objects, best first.
_TABLE_2_2 = [[2, 1, 0, 3], [2, 1, 0, 3], [0, 3, 2, 1], [0, 3, 2, 1]]
_EXAMPLE_GROUPS = [[0, 1], [2], [3]]
# Example 2.5.3's trees for objects b, c and d. Each is a fixed order of inheritance.
_OTHER_TREES = [[0, 1, 2, 3], [1, 0, 2, 3], [0, 1, 2, 3]]

#: A market's further arguments, and two mechanisms that should agree on it.
_Case = tuple[StrDict, Any, Any]


def study(settings: Settings) -> Findings:
    """Lee's equivalences between top-trading-cycles mechanisms, by exact lotteries."""
    table, figure = _table_2_1()
    return Findings(
        "Lee, Essays on inventory management and object allocation (2012), chapter 2",
        [table, _random_markets(settings), _example_2_5_3()],
        {"lotteries": figure},
    )


def _market(rankings: list[list[int]]) -> StrDict:
    return {"env": "TradingCycles", "preferences": {"kind": "fixed", "rankings": rankings}}


def _letters(matching: tuple[int | None, ...]) -> str:
    """Write a matching as the thesis does, with a letter for each agent's object."""
    return "".join("-" if item is None else "abcd"[item] for item in matching)


def _table_2_1() -> Plotted:
    """Compare random priority with random endowment, on the thesis's four houses."""
    figure, panels = side_by_side(2, 9, 3.4, "probability")
    checks = []
    cases: dict[str, dict[int, int]] = {"no tenants": {}, "agent 3 owns a": {2: 0}}
    for axes, (name, tenants) in zip(panels, cases.items(), strict=True):
        env = rmgym.make("four-houses", tenants=tenants)
        priority, endowment = (rmgym.lottery(env, f"random-{x}") for x in ("priority", "endowment"))
        pairs = {
            _letters(matching): (priority.get(matching, 0), endowment.get(matching, 0))
            for matching in {**priority, **endowment}
        }
        for letters, (one, other) in pairs.items():
            checks.append(Check(f"{name}: {letters}", "equal", f"{one} and {other}", one == other))
        ticks = np.arange(len(pairs))
        heights = np.array(list(pairs.values()), float).T
        axes.bar(ticks - 0.2, heights[0], 0.4, color=MAIN, label="random priority")
        axes.bar(ticks + 0.2, heights[1], 0.4, color=ACCENT, label="random endowment")
        axes.set_xticks(ticks, pairs)
        axes.set(title=name.capitalize(), xlabel="the objects of agents 1 to 4")
    panels[0].legend(frameon=False)
    note = "Agents count from 1 and objects are letters, as in the thesis. The tenant is ours."
    return Section("Table 2.1: random priority and endowment", note, checks), figure


def _random_markets(settings: Settings) -> Section:
    """Check each claimed equivalence on random markets."""
    claims: dict[str, Callable[[random.Random, int], _Case]] = {
        "Random priority and endowment": partial(_priority_and_endowment, has_tenants=False),
        "The same with tenants (2.4.1)": partial(_priority_and_endowment, has_tenants=True),
        "RSDIG and WGTTC (2.4.2)": _in_groups,
        "Trees and their relabelling (Theorem 2.5.1)": _trees,
    }
    count = settings.episodes or _MARKETS
    rng = random.Random(settings.seed)
    checks: list[Check] = []
    for claim, draw in claims.items():
        settings.update(len(checks) / len(claims), claim)
        equal = 0
        for _ in range(count):
            size = rng.randint(3, 6)
            rankings = _orders(rng, size, size)
            arguments, one, other = draw(rng, size)
            market = _market(rankings) | arguments
            equal += rmgym.lottery(market, one) == rmgym.lottery(market, other)
        checks.append(Check(claim, "always", f"{equal:,} of {count:,}", equal == count))
    note = "Markets of 3 to 6 agents with uniform rankings. Lotteries are compared as fractions."
    return Section("Equal lotteries on random markets", note, checks)


def _orders(rng: random.Random, count: int, length: int) -> list[list[int]]:
    """Return `count` random orders of 0 to `length` - 1."""
    return [rng.sample(range(length), length) for _ in range(count)]


def _groups(rng: random.Random, size: int) -> list[list[int]]:
    """Return the agents in up to three random groups."""
    labels = [rng.randrange(3) for _ in range(size)]
    return [[a for a in range(size) if labels[a] == label] for label in sorted(set(labels))]


def _priority_and_endowment(rng: random.Random, size: int, has_tenants: bool) -> _Case:
    count = rng.randint(1, size - 1) * has_tenants
    tenants = dict(zip(rng.sample(range(size), count), rng.sample(range(size), count), strict=True))
    return {"tenants": tenants}, "random-priority", "random-endowment"


def _in_groups(rng: random.Random, size: int) -> _Case:
    groups = _groups(rng, size)
    arguments = {"groups": groups, "priorities": _orders(rng, size, len(groups))}
    return arguments, "rsdig", f"wgttc:orders={_orders(rng, size, size)}"


def _trees(rng: random.Random, size: int) -> _Case:
    tenants: dict[int, list[int]] = {}
    for item in rng.sample(range(size), rng.randrange(size)):
        tenants.setdefault(rng.randrange(size), []).append(item)
    groups = _groups(rng, size)
    trees = partial(InheritanceTrees, trees=random_trees(groups, rng.random()), groups=groups)
    return {"tenants": tenants}, trees, partial(trees, relabel=True)


def random_trees(groups: list[list[int]], seed: float) -> Rule:
    """Return random G-invariant trees: the next group depends only on what groups have taken."""

    def pick(choices: list[Any], *context: object) -> Any:
        # Looks random, but the same context always gets the same choice. 9973 is just a prime.
        return choices[hash((seed, *context)) % 9973 % len(choices)]

    def rule(item: int, path: Path) -> int:
        took = {role: -1 if taken is None else taken for role, taken in path}
        unfinished = [group for group in groups if not took.keys() >= set(group)]
        begun = [group for group in unfinished if took.keys() & set(group)]
        by_group = [tuple(sorted(took[role] for role in group if role in took)) for group in groups]
        group = begun[0] if begun else pick(unfinished, item, *by_group)
        return int(pick([role for role in group if role not in took], item, *took.items()))

    return rule


def _example_2_5_3() -> Section:
    """Check that relabelling keeps the lottery of G-invariant trees, and changes another's."""
    checks = []
    market = _market(_TABLE_2_2)
    # Object a's tree, whether the trees are G-invariant, and the two equally likely matchings after
    # relabelling, which the thesis writes as RP.
    examples = {
        "Γ": ({"order": [0, 1, 2, 3], "after": {"2 1": 3}}, "no", "bcda cbda"),
        "Γ*": ([0, 1, 2, 3], "yes", "bcad cbad"),
    }
    for name, (tree, is_invariant, relabelled) in examples.items():
        trees = partial(InheritanceTrees, trees=[tree, *_OTHER_TREES], groups=_EXAMPLE_GROUPS)
        ours = "no" if build(trees, market).g_invariance_breach() else "yes"
        checks.append(Check(f"{name} is G-invariant", is_invariant, ours, ours == is_invariant))
        for label, relabel, paper in (
            (name, False, "bcad cbad"),
            (f"RP({name})", True, relabelled),
        ):
            lottery = rmgym.lottery(market, partial(trees, relabel=relabel))
            ours = ", ".join(
                f"{_letters(matching)} {chance}" for matching, chance in lottery.items()
            )
            paper = ", ".join(f"{matching} 1/2" for matching in paper.split())
            checks.append(Check(f"The lottery of {label}", paper, ours, ours == paper))
    note = (
        "The figures of a's trees are lost. In Γ, the path r1, b, r2, c leads to r3 and r1, c, r2,"
        " b to r4, as the text implies. In Γ* both lead to r3. Other paths follow the roles' order."
    )
    return Section("Example 2.5.3", note, checks)
