"""Scenarios and helpers that several test files use."""

from pathlib import Path

import numpy as np

import rmgym

TESTS = Path(__file__).parent
ROOT = TESTS.parent

SINGLE_LEG, NETWORK = "rmgym/SingleLeg-v0", "rmgym/Network-v0"
NEWSVENDOR, LOG = "rmgym/NewsvendorExperts-v0", "rmgym/BookingLog-v0"
OVERBOOKING = "rmgym/Overbooking-v0"
ASSORTMENT, PRICING = "rmgym/Assortment-v0", "rmgym/Pricing-v0"
BID_PRICE, PROTECTION = "rmgym/BidPrice-v0", "rmgym/ProtectionLevels-v0"

#: One small example of each kind of booking demand, for three products.
DEMANDS = {
    "periods": {"kind": "periods", "horizon": 12, "probabilities": [0.2, 0.3, 0.3]},
    "by-period": {
        "kind": "periods",
        "probabilities": [[0.05 * t, 0.3, 0.6 - 0.05 * t] for t in range(12)],
    },
    "markov": {
        "kind": "markov",
        "horizon": 12,
        "probabilities": [[0.6, 0.2, 0.1], [0.05, 0.2, 0.5]],
        "transition": [[0.8, 0.2], [0.3, 0.7]],
        "start": 1,
    },
    "poisson": {"kind": "poisson", "horizon": 4.5, "rates": [0.5, 0.7, 1.0]},
    "normal": {"kind": "normal", "mean": [2, 3, 4], "std": [1, 2, 2]},
    "beta": {
        "kind": "beta",
        "lower": [0, 1, 2],
        "upper": [5, 5, 8],
        "a": 2,
        "b": [2, 3, 4],
        "order": "random",
    },
    "sequence": {"kind": "sequence", "requests": [2, 2, 1, 0, 2, 1, 0, 0, 1]},
}
DISTRIBUTIONS = [name for name in DEMANDS if name != "sequence"]


def mixture(*components, **keys):
    return {"kind": "mixture", "components": list(components), **keys}


def _mixed(name, **other):
    return mixture(DEMANDS[name], DEMANDS[name] | other, weights=[0.6, 0.4])


_SPANS = {"kind": "poisson", "horizon": 6, "rates": [[0, 0.5, 2], [0, 0, 0], [1.5, 1, 0.2]]}

#: Small examples of demand with a hidden part, and the Poisson spans that some are built on.
UNCERTAIN = {
    "mixture": _mixed("periods", probabilities=[0.6, 0.1, 0.2]),
    "by-period-mixture": mixture(DEMANDS["by-period"], DEMANDS["periods"]),
    "poisson-mixture": _mixed("poisson", rates=[2, 1.5, 0.5]),
    "spans-mixture": mixture(_SPANS, _SPANS | {"rates": [[1, 1, 1], [0.2, 0.1, 0]]}),
    "staged-mixture": _mixed("normal", mean=[6, 5, 8]),
    "shuffled-mixture": _mixed("beta", upper=[12, 3, 14]),
    "spans": _SPANS,
    "volume": DEMANDS["poisson"] | {"volume_cv": 0.5},
    "product": DEMANDS["poisson"] | {"product_cv": 0.5},
    "both": _SPANS | {"volume_cv": 0.4, "product_cv": 0.6},
}

#: Mixtures for BidPrice and for ProtectionLevels.
OWN_FARES = mixture(
    {"kind": "random", "horizon": 12, "scale": "log"},
    {"kind": "random", "horizon": 12, "probability": 0.9},
    {"kind": "rising", "horizon": 12},
)
STAGES = mixture(*({"kind": "normal", "mean": [m] * 4, "std": [8] * 4} for m in (5, 25)))

#: For the log in stored/cancelled-stays.csv.
CANCELLING = {
    "capacity": 2,
    "cancellations": {
        "status": "status",
        "date": "changed",
        "cancelled": ["gone"],
        "no_show": ["absent"],
        "refund": 0.8,
    },
}

LEG = {"capacity": 4, "fares": [100.1, 60.7, 30.3]}

#: Each product takes two of three legs, so the LP often sells halves.
TRIANGLE = {
    "capacities": [3, 3, 3],
    "fares": [100.1, 90.7, 70.3],
    "usage": [[1, 0, 1], [1, 1, 0], [0, 1, 1]],
}


def logit(*segments):
    """Choice demand, from each segment's probability, weights and weight of leaving."""
    keys = "probability", "weights", "no_purchase"
    return {"kind": "mnl", "segments": [dict(zip(keys, s, strict=True)) for s in segments]}


def table(*probabilities):
    return {"kind": "table", "probabilities": list(probabilities)}


#: For three products.
CHOICES = logit((0.5, [1, 2, 4], 2), (0.3, [3, 0, 1], 0.5))
CHOICE_MIXTURE = mixture(CHOICES, logit((0.9, [5, 1, 0], 1)), weights=[0.6, 0.4])
SHOP = TRIANGLE | {"horizon": 12, "demand": CHOICES}

MENU = {"capacity": 3, "horizon": 8, "prices": [7.7, 3.1, 5.3], "demand": table(0.2, 0.8, 0.5)}
LINEAR = {"kind": "linear", "intercept": 0.9, "slope": 0.1}
EXPONENTIAL = {"kind": "exponential", "rate": 1.2, "mean": 4}
PRICE_RANGE = {"capacity": 3, "horizon": 8, "min_price": 2, "max_price": 10, "demand": LINEAR}


def crowded_shop(products, segments, considered, legs, horizon, seed=0):
    """An assortment whose segments overlap, each with a random few of the products."""
    rng = np.random.default_rng(seed)
    usage, weights = np.zeros((legs, products), int), np.zeros((segments, products))
    for column in usage.T:
        column[rng.choice(legs, rng.integers(1, 3), replace=False)] = 1
    for row in weights:
        row[rng.choice(products, considered, replace=False)] = rng.uniform(0.5, 9, considered)
    return {
        "capacities": [max(horizon // (2 * legs), 1)] * legs,
        "fares": rng.integers(20, 200, products).tolist(),
        "usage": usage.tolist(),
        "horizon": horizon,
        "demand": logit(*((0.9 / segments, row.tolist(), rng.uniform(1, 9)) for row in weights)),
    }


class Bursts:
    """A user's own demand, with episodes of very different lengths."""

    horizon = 10.0

    def sample(self, rng):
        times = np.sort(rng.uniform(0, self.horizon, rng.choice([0, 2, 5, 40])))
        return [(time, rng.integers(3)) for time in times]


def sequence(*requests):
    return {"kind": "sequence", "requests": list(requests)}


def play(env, decide, seed=None, options=None):
    """Plays one episode. `decide` takes the observation. Returns the rewards and the last info."""
    observation, info = env.reset(seed=seed, options=options)
    rewards, terminated = [], False
    while not terminated:
        observation, reward, terminated, truncated, info = env.step(decide(observation))
        assert not truncated
        rewards.append(reward)
    return rewards, info


def scripted(actions):
    remaining = iter(actions)
    return lambda observation: next(remaining)


def within_sampling_error(sample, expected, deviations=4):
    sample = np.asarray(sample, float)
    error = sample.std(axis=0, ddof=1) / np.sqrt(len(sample))
    return bool(np.all(np.abs(sample.mean(axis=0) - expected) <= deviations * error + 1e-9))


def leg(capacity, fares, demand=None, **arguments):
    """A SingleLeg scenario, by default with demand of which nothing is known."""
    demand = demand or sequence()
    return {
        "env": SINGLE_LEG,
        "capacity": capacity,
        "fares": list(fares),
        "demand": demand,
        **arguments,
    }


def agent_on(scenario, agent):
    return rmgym.policy(agent, rmgym.make(scenario)).agent


def exact(scenario, agent):
    return rmgym.evaluate(scenario, {"it": agent}, 1, exact=True)["it"]


def random_fares(rng, count):
    """Distinct fares, in no order."""
    return rng.choice(np.arange(5, 100), count, replace=False).tolist()


#: A set of instances whose episodes are short.
SMALL_SET = {
    "generator": {"one_of": ["hub-and-spoke", "line", "random-network", "leg"]},
    "instances": "endless",
    "spokes": {"between": [1, 2]},
    "legs": {"between": [2, 4]},
    "resources": 3,
    "periods": {"between": [20, 40]},
    "load": {"between": [1, 2]},
}
