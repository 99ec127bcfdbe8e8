"""Lee's chapter 2: mechanisms that look different and give the same lottery."""

import random
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import rmgym
from baselines.allocation import InheritanceTrees
from baselines.allocation.tree_rules import Path, Rule
from baselines.studies.common import build
from rmgym.core import ACCENT, MAIN, new_figure
from rmgym.reports import Check, Findings, Section, Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKETS = 200
_TABLE_2_2 = [[2, 1, 0, 3], [2, 1, 0, 3], [0, 3, 2, 1], [0, 3, 2, 1]]
_EXAMPLE_GROUPS = [[0, 1], [2], [3]]
_OTHER_TREES = [[0, 1, 2, 3], [1, 0, 2, 3], [0, 1, 2, 3]]

#: A scenario, and two mechanisms that should agree on it.
_Case = tuple[dict[str, Any], Any, Any]


def study(settings: Settings) -> Findings:
    """Lee's equivalences between top-trading-cycles mechanisms, by exact lotteries."""
    first, figure = _table_2_1()
    return Findings(
        "Lee, Essays on inventory management and object allocation (2012), chapter 2",
        [first, _random_markets(settings), _example_2_5_3()],
        {"lotteries": figure},
    )


def _market(rankings: list[list[int]], **more: Any) -> dict[str, Any]:
    return {"env": "TradingCycles", "preferences": {"kind": "fixed", "rankings": rankings}} | more


def _letters(matching: tuple[int | None, ...]) -> str:
    return "".join("-" if item is None else "abcd"[item] for item in matching)


def _table_2_1() -> tuple[Section, "Figure"]:
    figure = new_figure(9, 3.4)
    checks = []
    cases: dict[str, dict[int, int]] = {"no tenants": {}, "agent 3 owns a": {2: 0}}
    for axes, (name, tenants) in zip(
        figure.subplots(1, 2, sharey=True), cases.items(), strict=True
    ):
        env = rmgym.make("four-houses", tenants=tenants)
        priority, endowment = (rmgym.lottery(env, f"random-{x}") for x in ("priority", "endowment"))
        matchings = list({**priority, **endowment})
        for matching in matchings:
            probabilities = priority.get(matching, 0), endowment.get(matching, 0)
            ours = "{} and {}".format(*probabilities)
            is_equal = probabilities[0] == probabilities[1]
            checks.append(Check(f"{name}: {_letters(matching)}", "equal", ours, is_equal))
        places = np.arange(len(matchings))
        for shift, label, colour, lottery in (
            (-0.2, "random priority", MAIN, priority),
            (0.2, "random endowment", ACCENT, endowment),
        ):
            heights = [float(lottery.get(matching, 0)) for matching in matchings]
            axes.bar(places + shift, heights, 0.4, color=colour, label=label)
        axes.set_xticks(places, map(_letters, matchings))
        axes.set(title=name.capitalize(), xlabel="the objects of agents 1 to 4")
    figure.axes[0].set_ylabel("probability")
    figure.axes[0].legend(frameon=False)
    note = "Agents count from 1 and objects are letters, as in the thesis. The tenant is ours."
    return Section("Table 2.1: random priority and endowment", note, checks), figure


def _random_markets(settings: Settings) -> Section:
    claims: dict[str, Callable[[random.Random], _Case]] = {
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
        cases = (draw(rng) for _ in range(count))
        equal = sum(rmgym.lottery(m, one) == rmgym.lottery(m, other) for m, one, other in cases)
        checks.append(Check(claim, "always", f"{equal:,} of {count:,}", equal == count))
    note = "Markets of 3 to 6 agents with uniform rankings. Lotteries are compared as fractions."
    return Section("Equal lotteries on random markets", note, checks)


def _rankings(rng: random.Random) -> list[list[int]]:
    size = rng.randint(3, 6)
    return [rng.sample(range(size), size) for _ in range(size)]


def _groups(rng: random.Random, size: int) -> list[list[int]]:
    labels = [rng.randrange(3) for _ in range(size)]
    return [[a for a in range(size) if labels[a] == label] for label in sorted(set(labels))]


def _priority_and_endowment(rng: random.Random, has_tenants: bool) -> _Case:
    size = len(rankings := _rankings(rng))
    count = rng.randint(1, size - 1) * has_tenants
    tenants = dict(zip(rng.sample(range(size), count), rng.sample(range(size), count), strict=True))
    return _market(rankings, tenants=tenants), "random-priority", "random-endowment"


def _in_groups(rng: random.Random) -> _Case:
    size = len(rankings := _rankings(rng))
    groups = _groups(rng, size)
    priorities = [rng.sample(range(len(groups)), len(groups)) for _ in range(size)]
    orders = [rng.sample(range(size), size) for _ in range(size)]
    return (
        _market(rankings, groups=groups, priorities=priorities),
        "rsdig",
        f"wgttc:orders={orders}",
    )


def _trees(rng: random.Random) -> _Case:
    size = len(rankings := _rankings(rng))
    tenants: dict[int, list[int]] = {}
    for item in rng.sample(range(size), rng.randrange(size)):
        tenants.setdefault(rng.randrange(size), []).append(item)
    groups = _groups(rng, size)
    trees = partial(InheritanceTrees, trees=random_trees(groups, rng.random()), groups=groups)
    return _market(rankings, tenants=tenants), trees, partial(trees, relabel=True)


def random_trees(groups: list[list[int]], seed: float) -> Rule:
    """Return G-invariant trees: the next group rests only on what the groups before it took."""

    def pick(choices: list[Any], *facts: object) -> Any:
        return choices[hash((seed, *facts)) % 9973 % len(choices)]

    def rule(item: int, path: Path) -> int:
        took = {role: -1 if taken is None else taken for role, taken in path}
        unfinished = [group for group in groups if not took.keys() >= set(group)]
        begun = [group for group in unfinished if took.keys() & set(group)]
        by_group = [tuple(sorted(took[role] for role in group if role in took)) for group in groups]
        group = begun[0] if begun else pick(unfinished, item, *by_group)
        return int(pick([role for role in group if role not in took], item, *took.items()))

    return rule


def _example_2_5_3() -> Section:
    checks = []
    market = _market(_TABLE_2_2)
    examples = {
        "Γ": ({"order": [0, 1, 2, 3], "after": {"2 1": 3}}, "no", "bcda cbda"),
        "Γ*": ([0, 1, 2, 3], "yes", "bcad cbad"),
    }
    for name, (tree, is_invariant, relabelled) in examples.items():
        trees = partial(InheritanceTrees, trees=[tree, *_OTHER_TREES], groups=_EXAMPLE_GROUPS)
        ours = "no" if build(trees, **market).g_invariance_breach() else "yes"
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
