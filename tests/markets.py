"""Small allocation markets, and top trading cycles as the thesis words it, phase by phase."""

import itertools
from collections import Counter
from fractions import Fraction

ONLINE, TRADING = "rmgym/OnlineAllocation-v0", "rmgym/TradingCycles-v0"


def market(rankings, objects=None, env=TRADING, **arguments):
    preferences = {"kind": "fixed", "rankings": rankings, "objects": objects}
    preferences |= {
        key: arguments.pop(key) for key in ("utilities", "arrivals") if key in arguments
    }
    return {"env": env, "preferences": preferences} | arguments


def random_market(rng, is_square, most=5):
    """Returns rankings, the number of objects and tenants. A square one is as in the thesis."""
    agents = int(rng.integers(2, most + 1))
    objects = agents if is_square else int(rng.integers(1, most + 1))
    lengths = [objects if is_square else rng.integers(objects + 1) for _ in range(agents)]
    rankings = [rng.permutation(objects)[:length].tolist() for length in lengths]
    tenants = {}
    holders = rng.permutation(agents) if is_square else rng.integers(agents, size=objects)
    for item in rng.permutation(objects)[: rng.integers(objects + 1)].tolist():
        tenants.setdefault(int(holders[item]), []).append(item)
    return rankings, objects, tenants


def random_groups(rng, agents):
    labels = rng.integers(3, size=agents).tolist()
    return [[a for a in range(agents) if labels[a] == label] for label in sorted(set(labels))]


def top_trading_cycles(rankings, objects, owner_of):
    """`owner_of` takes an object and what those who have left took."""
    took = {}
    while waiting := [agent for agent in range(len(rankings)) if agent not in took]:
        free = set(range(objects)) - set(took.values())
        wish = {a: next((item for item in rankings[a] if item in free), None) for a in waiting}
        points_at = {a: a if wish[a] is None else owner_of(wish[a], took) for a in waiting}
        on_cycles = set(waiting)
        for _ in waiting:
            on_cycles = {points_at[agent] for agent in on_cycles}
        took = took | {agent: wish[agent] for agent in on_cycles}
    return tuple(took[agent] for agent in range(len(rankings)))


def lottery_over_orders(rankings, objects, tenants, owner_of):
    """`owner_of` takes an order of the agents too, and is not asked while a tenant stays."""

    def owner(order, item, took):
        staying = [agent for agent in tenants if item in tenants[agent] and agent not in took]
        return staying[0] if staying else owner_of(order, item, took)

    counts = Counter(
        top_trading_cycles(rankings, objects, lambda *state, order=order: owner(order, *state))
        for order in itertools.permutations(range(len(rankings)))
    )
    return {matching: Fraction(count, counts.total()) for matching, count in counts.items()}


def every_matching(agents, objects):
    for matching in itertools.product([None, *range(objects)], repeat=agents):
        given = [item for item in matching if item is not None]
        if len(set(given)) == len(given):
            yield matching


def ranks_in(matching, rankings):
    """An unranked object, or none, comes after all the others."""
    pairs = zip(matching, rankings, strict=True)
    return [ranking.index(item) if item in ranking else 99 for item, ranking in pairs]


def welfare(matching, rankings):
    longest = max(map(len, rankings)) or 1
    return sum(max(longest - rank, 0) for rank in ranks_in(matching, rankings)) / longest


def is_safe(matching, rankings, tenants):
    got = ranks_in(matching, rankings)
    return all(
        got[agent] <= ranks_in([item], [rankings[agent]])[0]
        for agent, items in tenants.items()
        for item in items
    )


def is_efficient(matching, rankings, objects):
    ours = ranks_in(matching, rankings)
    others = (ranks_in(other, rankings) for other in every_matching(len(rankings), objects))
    return not any(ranks != ours and all(map(int.__le__, ranks, ours)) for ranks in others)
