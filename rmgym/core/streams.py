"""Random numbers as a pure function of (seed, episode, position).

Each episode has a 64-bit key, and its draws are the SplitMix64 sequence that starts there (Steele,
Lea and Flood, 2014). Any draw can be computed alone, so none depends on the batch or the worker.
Seeded episodes are part of an environment's version: these formulas must never change.
"""

import math

import numpy as np

from rmgym.core.arrays import Floats, Ints, Keys
from rmgym.jit import compiled, inlined

SEEDS = 2**64
# Training takes its seeds from here up and evaluation from below, so they share no episode.
FIRST_TRAINING_SEED = 2**63
#: The default seed of an evaluation. It lies above the 32-bit seeds that people and libraries use.
EVALUATION_SEED = 7_000_000_000

# SplitMix64's increment: 2**64 divided by the golden ratio.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
# Arbitrary constants. Each is mixed into a key or seed to derive an unrelated stream.
_AGENT_SALT = np.uint64(0xA6E47A6E47A6E475)
_HIDDEN_SALT = np.uint64(0x41DDE941DDE941DD)
_BRANCH_SALT = 0xB4A2C4


def generator_for(key: int) -> np.random.Generator:
    """Return the generator from which a user's own model draws one episode."""
    return np.random.Generator(np.random.PCG64(key))


@inlined
def _bits(key: np.uint64, position: int) -> np.uint64:
    """Return SplitMix64's output at `position` of the stream with this key."""
    bits = key + (np.uint64(position) + np.uint64(1)) * _STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: np.uint64, position: int) -> float:
    """Return the draw at `position` of a stream, strictly between 0 and 1."""
    # Keep the top 52 bits. Adding 0.5 keeps the result away from both 0 and 1.
    return (float(np.int64(_bits(key, position) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def hidden_key(key: np.uint64, number: int) -> np.uint64:
    """Return the key of a further stream of an episode, for what is drawn once and not shown."""
    return _bits(key ^ _HIDDEN_SALT, number)


@compiled
def hidden_picks(keys: Keys, cumulative: Floats) -> Ints:
    """Return for each episode one of the choices that have these cumulative probabilities."""
    picks = np.zeros(len(keys), np.int64)
    for row, key in enumerate(keys):
        draw = uniform(hidden_key(key, 0), 0)
        for threshold in cumulative[:-1]:
            picks[row] += threshold <= draw
    return picks


@compiled
def gamma_draw(key: np.uint64, shape: float) -> float:
    """Return a gamma variable of mean 1 from one stream (Marsaglia and Tsang, 2000)."""
    # The method needs shape >= 1. Below that, Gamma(shape) = Gamma(shape + 1) * U ** (1 / shape).
    boost = uniform(key, 0) ** (1 / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    position = 1
    while True:
        # The Box-Muller transform turns two uniform draws into a normal one.
        radius = math.sqrt(-2 * math.log(uniform(key, position)))
        normal = radius * math.cos(2 * math.pi * uniform(key, position + 1))
        cube = (1 + normal / math.sqrt(9 * d)) ** 3
        log_draw = math.log(uniform(key, position + 2))
        if cube > 0 and log_draw < normal**2 / 2 + d * (1 - cube + math.log(cube)):
            return float(boost * d * cube / shape)
        position += 3


@compiled
def uniform_rows(keys: Keys, count: int) -> Floats:
    """Return the first `count` draws of each stream, a row a stream."""
    draws = np.empty((len(keys), count))
    for row in range(len(keys)):
        for position in range(count):
            draws[row, position] = uniform(keys[row], position)
    return draws


@compiled
def shuffled_rows(keys: Keys, count: int, first: int) -> Ints:
    """Return 0 to `count` - 1 in a random order for each stream, from its draws at `first` on."""
    orders = np.zeros((len(keys), count), np.int64)
    for row in range(len(keys)):
        # The "inside-out" Fisher-Yates shuffle.
        for newest in range(count):
            place = int(uniform(keys[row], first + newest) * (newest + 1))
            orders[row, newest] = orders[row, place]
            orders[row, place] = newest
    return orders


@compiled
def open_streams(
    env_indices: Ints, seeds: Keys, episodes: Ints, skip: int, agent_keys: Keys
) -> Keys:
    """Return the key from which each of these envs draws its episode's demand.

    Two arguments change in place. `episodes` first advances by `skip` (0 for the same episode, 1
    for the next), and `agent_keys` receives the keys for the agents' own random draws.
    """
    keys = np.empty(len(env_indices), np.uint64)
    for row, env_index in enumerate(env_indices):
        episodes[env_index] += skip
        keys[row] = _bits(_bits(seeds[env_index], 0), episodes[env_index])
        agent_keys[env_index] = _bits(keys[row] ^ _AGENT_SALT, 0)
    return keys


@compiled
def step_uniforms(agent_keys: Keys, steps: Ints, position: int) -> Floats:
    """Return one draw for each episode, from a stream that belongs to its present step."""
    draws = np.empty(len(agent_keys))
    for env_index in range(len(agent_keys)):
        draws[env_index] = uniform(_bits(agent_keys[env_index], steps[env_index]), position)
    return draws


def branch_seed(seed: int) -> int:
    """Return a seed that is unrelated to `seed`, so that a branch never draws the real future."""
    return int(np.random.SeedSequence([seed, _BRANCH_SALT]).generate_state(1, np.uint64)[0]) >> 1
