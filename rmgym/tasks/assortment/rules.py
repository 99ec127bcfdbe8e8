"""The rules of the assortment game, for a batch of envs.

In each period the seller *opens* (offers) a set of products. A customer has a *ranking* of the
products that she would buy, and takes the first that is open and fits the capacity left.
`hindsight.py` explains customer *types*, and the best revenue with all customers known in advance.
"""

from functools import partial

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    DecisionTracker,
    Floats,
    Game,
    HasLuck,
    Ints,
    LuckMeter,
    Offers,
    PendingDecisions,
    Reward,
    Solve,
    period_axes,
)
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.assortment.demand import NOTHING, ChoiceDemand
from rmgym.tasks.assortment.hindsight import OwnPrograms, SharedProgram, TypeTable
from rmgym.tasks.assortment.problem import (
    AssortmentProblem,
    AssortmentScene,
    AssortmentState,
    AssortmentView,
)
from rmgym.tasks.common import SALES, OfferGame, PlainTuple, SellingLuck, revenue, update_posterior

# A regret below this share of hindsight is only rounding.
_ROUNDING = 1e-13


class AssortmentGame(OfferGame[AssortmentState, AssortmentView], HasLuck):
    """In each step a set of products is opened for one period, whether or not a customer comes.

    `types` is None if customers have too many types for one shared hindsight program.
    """

    problem: AssortmentProblem
    view_type = AssortmentView
    scene = AssortmentScene

    def __init__(
        self,
        problem: AssortmentProblem,
        demand: ChoiceDemand,
        types: TypeTable | None,
        num_envs: int,
        reward: Reward,
    ) -> None:
        if types is None:  # to split regret would take an integer program for each customer
            self.loss_kinds = ("offers",)
        super().__init__(problem, num_envs, reward, problem.new_state(num_envs))
        self._demand = demand
        # The usage as [product, resource], the most of each resource that a sale takes, the fares.
        self._network = problem.usage.T.copy(), problem.usage.max(axis=1), problem.fares.copy()
        depth = max(demand.depth, problem.forecast.depth)  # branches are drawn from the forecast
        #: [env, period, place]: each customer's ranking.
        self._customers = np.full((num_envs, problem.horizon, depth), NOTHING, np.int16)
        #: [period, env]: the product that was sold.
        self._sales = np.full((problem.horizon, num_envs), NOTHING, np.int16)
        self._ledger = self._sales, self.done, self.value
        self._hindsight = (
            SharedProgram(problem, num_envs, types) if types else OwnPrograms(problem, num_envs)
        )

    def _shared(self) -> tuple[object, ...]:
        return *super()._shared(), self._network

    def _past_customers(self, periods: int) -> Array:
        """Return rankings that repeat env 0's past: each has only the product that was sold."""
        is_first = np.arange(self._customers.shape[2]) == 0
        return np.where(is_first, self._sales[:periods, :1], NOTHING)

    def _begin(self, env_indices: Ints) -> None:
        stock = self.problem.capacities
        prior = self.problem.forecast.prior
        fits = (stock >= self.problem.usage.T).all(axis=1)
        self._restart(env_indices, remaining=stock, fits=fits, last_sale=NOTHING, posterior=prior)
        self._hindsight.start(env_indices, self._customers)
        self.hindsight[env_indices] = self._hindsight.worth[env_indices]

    def step(self, actions: Array) -> Floats:
        state = self._state
        forecast = self.problem.forecast
        rewards = np.zeros(self.size)
        playing = np.flatnonzero(~self.done)
        _choose(playing, actions, self._customers, state.step, state.fits, state.last_sale)
        if len(forecast.prior) > 1:
            segments = forecast.arrivals, forecast.weights, forecast.no_purchase
            _learn(playing, actions, state.fits, state.last_sale, segments, state.posterior)
        _sell(playing, self._network, self._arrays, self._ledger, rewards)
        if not self.pays_regret:
            if len(self.loss_kinds) == 1:  # unsplit regret is known under either reward
                self.losses[self.done, 0] = (self.hindsight - self.value)[self.done]
            return rewards
        before = self._hindsight.worth.copy()
        self._hindsight.advance(playing, self._customers, state)
        # A step's regret is the fall in what hindsight can still earn, less what the step earned.
        regret = before - self._hindsight.worth - rewards
        regret[regret <= _ROUNDING * self.hindsight] = 0.0
        # The column of `losses`: the first after a sale, and the last after no sale.
        kinds = (state.last_sale == NOTHING) * (len(self.loss_kinds) - 1)
        self.losses[np.arange(self.size), kinds] += regret
        return 0.0 - regret

    def outcomes(self) -> dict[str, Array]:
        return {"sales": self._state.sold.sum(axis=1), "unsold": self._state.remaining.sum(axis=1)}

    def luck_meter(self, solve: Solve) -> LuckMeter:
        return AssortmentLuck(self, self.problem, self._state, self._demand, solve)

    def tracker(self) -> DecisionTracker:
        state = self._state
        horizon = self.problem.horizon
        capacity = self.problem.capacities.sum()
        return DecisionTracker(
            period_axes(horizon),
            lambda: PendingDecisions(state.step / horizon),
            lambda: (capacity - state.remaining.sum(axis=1)) / (capacity or 1.0),
            lambda actions: Offers(actions & state.fits),
        )


@compiled
def _choose(
    env_indices: Ints, offers: Bools, rankings: Array, step: Ints, fits: Bools, choices: Ints
) -> None:
    """Set `choices` to the first product of each customer's ranking that is open and fits."""
    for signed in env_indices:
        env_index = np.uint64(signed)
        choice = NOTHING
        period = np.uint64(step[env_index])
        # Go from worst to best, so that the best open product is written last. NOTHING reads column
        # 0, which is harmless: it comes only at a ranking's end, and can only write NOTHING.
        for place in range(rankings.shape[2] - 1, -1, -1):  # with no early exit to mispredict
            product = rankings[env_index, period, np.uint64(place)]
            column = np.uint64(max(product, 0))
            is_shown = offers[env_index, column] & fits[env_index, column]
            choice = product if is_shown else choice
        choices[env_index] = choice


@compiled
def _learn(
    env_indices: Ints,
    offers: Bools,
    fits: Bools,
    choices: Ints,
    segments: PlainTuple,
    posterior: Floats,
) -> None:
    """Update the posterior over the forecast's components, given what was offered and sold."""
    arrivals, weights, no_purchase = segments
    posterior = no_refcount(posterior)
    likelihoods = np.empty(len(arrivals))
    for env_index in env_indices:
        is_sale = choices[env_index] != NOTHING
        # With no sale, the likelihood is 1 less each segment's probability of a sale.
        likelihoods[:] = 0.0 if is_sale else 1.0
        for segment in range(len(weights)):
            shown = 0.0
            for product in range(weights.shape[1]):
                shown += weights[segment, product] * (
                    offers[env_index, product] & fits[env_index, product]
                )
            if shown:
                weight = weights[segment, choices[env_index]] if is_sale else -shown
                share = weight / (no_purchase[segment] + shown)
                for component in range(len(arrivals)):
                    likelihoods[component] += arrivals[component, segment] * share
        update_posterior(posterior[env_index], likelihoods)


@compiled
def _sell(
    env_indices: Ints, network: PlainTuple, arrays: PlainTuple, ledger: PlainTuple, rewards: Floats
) -> None:
    """End the period, and carry out the sales in `state.last_sale`."""
    state = AssortmentState(*no_refcount(arrays))
    step = state.step
    remaining = state.remaining
    choices = state.last_sale
    usage, most_used, fares = network
    sales, done, value = ledger
    buyers = np.empty(len(env_indices), np.uint64)
    count = np.uint64(0)
    for signed in env_indices:
        # Every env is written to `buyers`, but `count` moves on only after a sale.
        env_index = buyers[count] = np.uint64(signed)
        sales[np.uint64(step[env_index]), env_index] = choices[env_index]
        step[env_index] += 1
        done[env_index] = step[env_index] == len(sales)
        count += np.uint64(choices[env_index] != NOTHING)
    for env_index in buyers[:count]:
        product = np.uint64(choices[env_index])
        state.sold[env_index, product] += 1
        rewards[env_index] = fares[product]
        value[env_index] = revenue(state.sold[env_index], fares)
        for resource in range(len(most_used)):
            remaining[env_index, resource] -= usage[product, resource]
            if remaining[env_index, resource] < most_used[resource] and usage[product, resource]:
                for other in range(len(fares)):
                    state.fits[env_index, other] &= (
                        usage[other, resource] <= remaining[env_index, resource]
                    )


class AssortmentLuck(SellingLuck):
    """The luck meter of an assortment game. A sale whose worth is negative is bad luck.

    `tasks/common/luck.py` defines luck, and the *reference* that values capacity. A product's
    *worth* is its fare less the value of the capacity that it takes. A period adds, summed over
    products:

        worth * ((1 if it sold, otherwise 0) - probability that it sells, given the set on offer)
    """

    def __init__(
        self,
        game: Game,
        problem: AssortmentProblem,
        state: AssortmentState,
        demand: ChoiceDemand,
        solve: Solve,
    ) -> None:
        network = problem.capacities, problem.fares, problem.usage, problem.horizon
        super().__init__(game, demand, problem.usage, partial(AssortmentProblem, *network), solve)
        self._problem = problem
        self._state = state
        self._open_period()

    def _open_period(self) -> None:
        """Note which products fit as a period begins, and what a sale of each is worth."""
        state = self._state
        costs = self._costs(state.step, self._problem.capacities - state.remaining)
        self._fits = state.fits.copy()
        self._worth: Floats = np.where(np.isfinite(costs), self._problem.fares - costs, 0.0)

    def note(self, actions: Array) -> None:
        offers = actions & self._fits
        surprise = 1.0 * (self._state.last_sale[:, None] == np.arange(offers.shape[1]))
        for part, rows in self._groups:
            surprise[rows] -= self._parts[part].sale_probabilities(offers[rows])
        self._terms[:, SALES] += (self._worth * surprise).sum(axis=1)
        self._open_period()

    def reference_actions(self) -> Array:
        """Offer every product whose worth is positive. That is quick, but not always optimal."""
        return self._worth > 0
