"""The state, view and rules of TradingCycles, which is from chapter 2 of Lee (2012).

In top trading cycles (Shapley and Scarf, 1974), each agent (person) points at the owner of its best
free object, and the agents on a cycle trade and leave. Whenever the object has no owner, the policy
names a waiting agent as its owner.

Cycles are found by following one chain of pointers at a time. An agent joins the chain once and
each ranking is read once, so a whole market takes time in proportion to its rankings.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints, Keys, Observations, read_only, shuffled_rows
from rmgym.jit import as_tuple, compiled, inlined, no_refcount
from rmgym.tasks.allocation.preferences.sources import NONE, Markets
from rmgym.tasks.allocation.problem import TradingProblem
from rmgym.tasks.allocation.rules import AllocationGame, listed
from rmgym.tasks.common import Shown, StateView


class TradingState(NamedTuple):
    """The present of a batch. `AllocationGame.state_type` explains the first five fields."""

    step: Ints
    score: Floats
    matching: Annotated[Ints, "agents"]
    waiting: Annotated[Bools, "agents"]
    free: Annotated[Bools, "objects"]
    owners: Annotated[Ints, "objects"]
    #: The rank of each agent's best free object.
    cursors: Annotated[Ints, "agents"]
    #: The agents on the chain, in its first `lengths` entries.
    chain: Annotated[Ints, "agents"]
    on_chain: Annotated[Bools, "agents"]
    lengths: Ints
    #: The ownerless object that the chain's last agent wants, or NONE when all have left.
    asked: Ints


class TradingView(StateView[TradingProblem, TradingState]):
    """What a policy sees of a batch of trading episodes. That includes all preferences."""

    mask: Bools
    _mask: Bools

    waiting = Shown[Bools]()
    free = Shown[Bools]()
    #: Each agent's object, or -1.
    matching = Shown[Ints]()
    #: Each object's owner, or -1.
    owners = Shown[Ints]()
    #: The object whose owner is to be named, or -1 if there is none.
    object = Shown[Ints]("asked")
    #: Whether `order` has been read.
    was_order_read = False

    def __init__(self, game: "TradingGame") -> None:
        super().__init__(game.problem, game.state, game)
        self._markets = game.markets
        self._scale = game.scale
        self._orders = game.orders
        self._unit = 1 / (game.scale * game.problem.top_utility)

    @property
    def asking(self) -> Ints:
        """The agent at the end of the chain, who wants `object`."""
        return read_only(self._state.chain[np.arange(len(self)), self._state.lengths - 1])

    @property
    def rankings(self) -> Ints:
        """Each agent's objects, best first and padded with -1, as [episode, agent, rank]."""
        return self._by_env(self._markets.rankings)

    @property
    def ranks(self) -> Array:
        """The rank of each object, as [episode, agent, object]. Unranked ones come after all."""
        return self._by_env(self._markets.ranks)

    @property
    def utilities(self) -> Floats:
        """What each object is worth to each agent, as [episode, agent, object]."""
        return self._by_env(self._markets.scores / self._scale)

    @property
    def utility_of_object(self) -> Floats:
        """What `object` is worth to each agent."""
        scores = self._by_env(self._markets.scores)
        return read_only(scores[np.arange(len(self)), :, self.object] / self._scale)

    @property
    def order(self) -> Ints:
        """The agents in a random order that holds for the whole episode.

        A mechanism that takes all its randomness from this has an exact lottery.
        """
        self.was_order_read = True
        if self._orders is not None:
            return read_only(self._orders)
        self.was_drawn_from = True
        return read_only(shuffled_rows(self._keys, self._problem.agents, 0))

    def _by_env(self, array: Array) -> Array:
        """Return an array by market as one by env. One market may serve all envs."""
        return np.broadcast_to(array, (len(self), *array.shape[1:]))

    def observation(self) -> Observations:
        width = self._problem.layout.width
        return _encode(
            width, as_tuple(self._markets), self._unit, as_tuple(self._state), self._mask
        )


class TradingGame(AllocationGame):
    """One step names one owner. Naming a masked agent counts as naming the first allowed one."""

    loss_kinds = ("tenants' trades", "naming")
    state_type = TradingState
    problem: TradingProblem
    state: TradingState

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """Start `origin`'s episode again. All is known from the start, so nothing is drawn."""
        self._start(np.arange(1), np.array([key]), origin.markets.rankings)

    def _open(self, env_indices: Ints, keys: Keys) -> None:
        self._play(env_indices, None)
        if self._plans is not None:
            # The tenants' opening trades may lose welfare before the policy acts. That is loss 0.
            in_reach = self._plans.best_total(env_indices) / self.scale
            self.losses[env_indices, 0] = self.hindsight[env_indices] - in_reach

    def _play(self, env_indices: Ints, actions: Ints | None) -> None:
        """Carry out the actions, or with None the tenants' trades that open an episode."""
        _advance(
            env_indices,
            actions,
            as_tuple(self.markets),
            as_tuple(self.state),
            self.problem.group_of,
            self.problem.precedence,
            self.mask,
            self.done,
        )

    def _count_losses(self, env_indices: Ints, rewards: Floats) -> None:
        # The rest of the regret is due to the policy's naming of owners. That is loss 1.
        if np.count_nonzero(self.done):  # which saves a single env a tenth of its time
            self.losses[:, 1] = (self.hindsight - self.value - self.losses[:, 0]) * self.done

    def view(self) -> TradingView:
        return TradingView(self)

    def _owners(self, env_index: int) -> Ints:
        return np.asarray(self.state.owners[env_index])

    def _question(self, env_index: int) -> str:
        item = self.state.asked[env_index]
        allowed = np.flatnonzero(self.mask[env_index])
        return f"name the owner of object {item}, from {listed(allowed)}" if item != NONE else ""


@compiled
def _advance(
    env_indices: Ints,
    actions: Ints | None,
    markets: Markets,
    state: TradingState,
    group_of: Ints,
    precedence: Ints,
    mask: Bools,
    done: Bools,
) -> None:
    """Name the owners, and clear cycles until another owner is needed or no one waits."""
    markets, state, mask = no_refcount((markets, state, mask))
    rankings, _, scores = markets
    steps, score, matching, waiting, free, owners, cursors, chain, on_chain, lengths, asked = state
    agents = len(group_of)
    for env_index in env_indices:
        market = env_index % len(rankings)
        # These tuples hold views of this env's rows, which `_follow` changes in place.
        wishes = rankings[market], cursors[env_index], free[env_index]
        own = (
            owners[env_index],
            matching[env_index],
            waiting[env_index],
            chain[env_index],
            on_chain[env_index],
        )
        allowed = mask[env_index]
        if actions is None:  # the tenants' trades, for which no owner need be named
            for agent in range(agents):
                _follow(agent, 0, wishes, own)
                on_chain[env_index] = False
        else:
            steps[env_index] += 1
            named = actions[env_index]
            if asked[env_index] != NONE:
                owners[env_index, asked[env_index]] = named if allowed[named] else allowed.argmax()
        for agent in range(agents):
            lengths[env_index], asked[env_index] = _follow(agent, lengths[env_index], wishes, own)
            if asked[env_index] != NONE:
                break

        # Add up the score, send off those who want nothing that is left, and vacate what was owned.
        score[env_index] = 0.0
        for agent in range(agents):
            if matching[env_index, agent] != NONE:
                score[env_index] += scores[market, agent, matching[env_index, agent]]
            elif waiting[env_index, agent]:
                waiting[env_index, agent] = _wanted(agent, *wishes) != NONE
        for item, owner in enumerate(owners[env_index]):
            if owner != NONE and not waiting[env_index, owner]:
                owners[env_index, item] = NONE

        if asked[env_index] == NONE:
            allowed[:] = True
            done[env_index] = actions is not None  # every episode has at least one step
        else:
            _set_mask(allowed, waiting[env_index], group_of, precedence[asked[env_index]])


@inlined
def _wanted(agent: int, rankings: Ints, cursors: Ints, free: Bools) -> int:
    """Return the agent's best free object, or NONE, and move its cursor there."""
    while cursors[agent] < rankings.shape[1]:
        item: int = rankings[agent, cursors[agent]]
        if item == NONE or free[item]:
            return item
        cursors[agent] += 1
    return NONE


@inlined
def _follow(
    first: int,
    length: int,
    wishes: tuple[Ints, Ints, Bools],
    own: tuple[Ints, Ints, Bools, Ints, Bools],
) -> tuple[int, int]:
    """Follow one env's chain, or start one at agent `first`, and clear the cycles on the way.

    Return the chain's length and the ownerless object at which it stops, or 0 and NONE.
    """
    rankings, cursors, free = wishes
    owners, matching, waiting, chain, on_chain = own
    if length == 0 and waiting[first]:
        chain[0] = first
        on_chain[first] = True
        length = 1
    while length:
        last = chain[length - 1]
        item = _wanted(last, rankings, cursors, free)
        if item == NONE:
            waiting[last] = on_chain[last] = False
            length -= 1
            continue
        owner = owners[item]
        if owner == NONE or not waiting[owner]:
            return length, item
        if not on_chain[owner]:
            chain[length] = owner
            on_chain[owner] = True
            length += 1
            continue
        while on_chain[owner]:  # a cycle, whose agents take what they want and leave
            length -= 1
            agent = chain[length]
            matching[agent] = rankings[agent, cursors[agent]]
            free[matching[agent]] = waiting[agent] = on_chain[agent] = False
    return 0, NONE


@inlined
def _set_mask(mask: Bools, waiting: Bools, group_of: Ints, turns: Ints) -> None:
    """Allow the waiting agents of the first group that has any. `turns` orders the groups."""
    first = len(turns)
    for agent, group in enumerate(group_of):
        if waiting[agent]:
            first = min(first, turns[group])
    for agent, group in enumerate(group_of):
        mask[agent] = waiting[agent] and turns[group] == first


@compiled
def _encode(
    width: int, markets: Markets, unit: float, state: TradingState, mask: Bools
) -> Observations:
    """Return the observations of `TradingProblem.layout`. A score times `unit` is at most 1."""
    markets, state, mask = no_refcount((markets, state, mask))
    rankings, _, scores = markets
    _, _, _, waiting, free, owners, cursors, chain, on_chain, lengths, asked = state
    num_envs, agents = waiting.shape
    objects = free.shape[1]
    observations = np.zeros((num_envs, width), np.float32)
    tables_start = 1 + 2 * objects + 6 * agents  # where the blocks `utilities` and `owns` start
    for env_index in range(num_envs):
        row = observations[env_index]
        market = env_index % len(scores)
        item = asked[env_index]
        for other in range(objects):
            row[1 + other] = other == item
            row[1 + objects + other] = free[env_index, other]
        for agent in range(agents):
            if not waiting[env_index, agent]:
                continue
            # A view in which entry k * agents is this agent's entry of block k. The six blocks are
            # allowed, waiting, on_chain, asking, utility and best_utility.
            from_agent = row[1 + 2 * objects + agent :]
            worth = scores[market, agent]
            from_agent[0] = mask[env_index, agent]
            from_agent[agents] = 1.0
            from_agent[2 * agents] = on_chain[env_index, agent]
            from_agent[3 * agents] = chain[env_index, lengths[env_index] - 1] == agent
            from_agent[4 * agents] = worth[item] * unit if item != NONE else 0.0
            from_agent[5 * agents] = (
                worth[rankings[market, agent, cursors[env_index, agent]]] * unit
            )
            if width > tables_start:
                for other in range(objects):
                    column = tables_start + agent * objects + other
                    row[column] = worth[other] * unit * free[env_index, other]
                    row[column + agents * objects] = owners[env_index, other] == agent
        row[0] = waiting[env_index].sum() / agents
    return observations
