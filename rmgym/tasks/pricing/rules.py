"""The rules of the pricing game for a batch of envs, and the questions for `rmgym.controls`."""

from functools import partial

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    DecisionTracker,
    Floats,
    Game,
    HasControls,
    HasLuck,
    Ints,
    LuckMeter,
    Offers,
    PendingDecisions,
    Questions,
    Reward,
    Solve,
    limits,
    period_axes,
)
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.common import (
    SALES,
    OfferGame,
    PlainTuple,
    SellingLuck,
    allocate,
    first_row,
    revenue,
    update_posterior,
)
from rmgym.tasks.pricing.demand import NO_SALE, Menu, PriceDemand
from rmgym.tasks.pricing.hindsight import Plans, best_revenue, charge
from rmgym.tasks.pricing.problem import PricingProblem, PricingScene, PricingState, PricingView


class PricingGame(OfferGame[PricingState, PricingView], HasControls, HasLuck):
    """In each step a price is posted, and one customer buys a unit if she would pay that much."""

    problem: PricingProblem
    view_type = PricingView
    scene = PricingScene

    def __init__(
        self, problem: PricingProblem, demand: PriceDemand, num_envs: int, reward: Reward
    ) -> None:
        super().__init__(problem, num_envs, reward, problem.new_state(num_envs))
        self._demand = demand
        self._menu = problem.prices.levels.copy() if isinstance(problem.prices, Menu) else None
        #: [env, period]: each customer's willingness to pay.
        self._customers = np.zeros((num_envs, problem.horizon))
        #: [period, env]: the price of each sale, or NO_SALE.
        self._paid = np.zeros((problem.horizon, num_envs))
        self._ledger = self._paid, self.done, self.value
        self._plans = allocate(Plans, num_envs * self.pays_regret, periods=problem.horizon)

    def _past_customers(self, periods: int) -> Array:
        return self._paid[:periods, 0]

    def _begin(self, env_indices: Ints) -> None:
        capacity = self.problem.capacity
        self._restart(env_indices, remaining=capacity, posterior=self.problem.forecast.prior)
        self.hindsight[env_indices] = best_revenue(
            self._customers[env_indices], capacity, self._menu
        )
        if self.mask is not None:
            self.mask[env_indices, 1:] = capacity > 0
        if self.pays_regret:
            self._plans.start(env_indices, self._customers, capacity)

    def step(self, actions: Array) -> Floats:
        state = self._state
        forecast = self.problem.forecast
        paid = np.empty(self.size)
        prices, levels = self.problem.prices.posted(actions)
        demand = self._customers, forecast.prior, forecast.probabilities(prices, levels)
        stocked = _sell(prices, levels, *demand, self._arrays, self._ledger, paid)
        if self.mask is not None and self._menu is not None:
            _settle_menu(paid, state.remaining, state.sales, self._menu, self.mask, self.value)
        if not self.pays_regret:
            return np.maximum(paid, 0.0)
        regret = charge(stocked, self._customers, state.step, paid, *self._plans)
        # Column 0 of `losses` has the regret of periods with a sale, and column 1 of those without.
        self.losses[np.arange(self.size), (paid < 0).astype(int)] += regret
        return 0.0 - regret

    def outcomes(self) -> dict[str, Array]:
        return {"sales": self._state.sales.sum(axis=1), "unsold": self._state.remaining * 1.0}

    def questions(self, remaining: Floats | None) -> Questions:
        return PriceQuestions(self.problem, self._state)

    def luck_meter(self, solve: Solve) -> LuckMeter:
        return PricingLuck(self, self.problem, self._state, self._demand, solve)

    def tracker(self) -> DecisionTracker:
        problem = self.problem
        state = self._state

        def offers(actions: Array) -> Offers:
            prices, levels = problem.prices.posted(actions)
            return Offers(((levels >= 0) & (state.remaining > 0))[:, None], prices)

        return DecisionTracker(
            period_axes(problem.horizon),
            lambda: PendingDecisions(state.step / problem.horizon),
            lambda: (problem.capacity - state.remaining) / (problem.capacity or 1),
            offers,
        )


@compiled
def _sell(
    prices: Floats,
    levels: Ints,
    willing: Floats,
    prior: Floats,
    probabilities: Floats,
    arrays: PlainTuple,
    ledger: PlainTuple,
    paid: Floats,
) -> Ints:
    """Play one period, and return the envs that were playing and had stock.

    `probabilities` has the forecast's probability of a sale at each env's price, by component.
    `paid` gets the price of each env's sale, or NO_SALE.
    """
    state = PricingState(*no_refcount(arrays))
    likelihoods = np.empty(len(prior))
    step = state.step
    remaining = state.remaining
    history, done, value = ledger
    stocked = np.empty(len(prices), np.int64)
    count = np.uint64(0)
    for env_index in range(len(prices)):
        paid[env_index] = NO_SALE
        if done[env_index]:
            continue
        period = np.uint64(step[env_index])
        level = np.uint64(max(levels[env_index], 0))
        # Every env is written to the list, but `count` moves on only if the env has stock.
        stocked[count] = env_index
        has_stock = remaining[env_index] > 0
        count += np.uint64(has_stock)
        is_open = has_stock & (levels[env_index] >= 0)
        is_sale = is_open & (prices[env_index] <= willing[env_index, period])
        history[period, env_index] = paid[env_index] = prices[env_index] if is_sale else NO_SALE
        value[env_index] += max(paid[env_index], 0.0)
        remaining[env_index] -= is_sale
        state.tries[env_index, level] += is_open
        state.sales[env_index, level] += is_sale
        for component in range(len(prior)):
            probability = probabilities[env_index, component]
            state.expected[env_index, level] += is_open * prior[component] * probability
            likelihoods[component] = probability if is_sale else 1 - probability
        if len(prior) > 1 and is_open:
            update_posterior(state.posterior[env_index], likelihoods)
        step[env_index] += 1
        done[env_index] = step[env_index] == len(history)
    return stocked[:count]


@compiled
def _settle_menu(
    paid: Floats, remaining: Ints, sales: Floats, menu: Floats, mask: Bools, value: Floats
) -> None:
    """Mask the prices of envs that just sold out, and add up each env's value as hindsight does.

    Equal sales thus give a regret of exactly 0.
    """
    sales = no_refcount(sales)
    for env_index in range(len(paid)):
        value[env_index] = revenue(sales[env_index], menu)
        if (paid[env_index] >= 0) & (remaining[env_index] == 0):
            mask[env_index, 1:] = False


class PriceQuestions(Questions):
    """Asks an agent for its price at each time and stock.

    The answers form a table with one *series* (a price for each time) for each amount of stock.
    """

    control = "price"
    is_complete = True

    def __init__(self, problem: PricingProblem, state: PricingState) -> None:
        # At most one unit sells per period, so lower stocks cannot occur.
        least = max(problem.capacity - problem.horizon, 0) + 1
        limits.require_at_most(problem.capacity - least, limits.QUESTIONS, "states to ask about")
        stock = np.arange(min(least, problem.capacity), problem.capacity + 1)
        super().__init__({"stock": stock}, list(1.0 * stock[:, None]))
        self._problem = problem
        self._state = state
        self.times = np.arange(problem.horizon)

    def now(self) -> Array:
        return self._state.step

    def view(self, time: float, asked: Ints, keeps_level: bool = False) -> PricingView:
        state = first_row(self._state, len(asked))
        prices = self._problem.prices
        state.step[:] = time
        if not keeps_level:
            state.remaining[:] = self.level[asked]
        mask = np.ones((len(asked), len(prices.levels) + 1), bool)
        return PricingView(self._problem, state, mask=mask if isinstance(prices, Menu) else None)

    def answers(self, view: PricingView, actions: Array) -> Floats:
        return np.where(view.remaining > 0, self._problem.prices.posted(actions)[0], np.inf)

    def answers_by(self, view: PricingView, controls: Floats) -> Floats:
        series = (view.remaining - self.keys["stock"][0]).clip(0)
        return np.where(view.remaining > 0, controls[np.arange(len(view)), series], np.inf)

    def _control(self, levels: Floats, answers: Floats) -> tuple[Floats, Bools]:
        return answers[:, 0], np.ones(len(answers), bool)


class PricingLuck(SellingLuck):
    """The luck meter of a pricing game. A sale below the value of its unit is bad luck.

    `tasks/common/luck.py` defines luck, and the *reference* that values a unit of stock. A period
    adds:

        (price - value of a unit) * ((1 if sold, otherwise 0) - probability of a sale at that price)
    """

    def __init__(
        self,
        game: Game,
        problem: PricingProblem,
        state: PricingState,
        demand: PriceDemand,
        solve: Solve,
    ) -> None:
        known = partial(PricingProblem, problem.capacity, problem.horizon, problem.prices)
        # The usage is 1 by 1: there is one product, which takes one unit of one resource.
        super().__init__(game, demand, np.ones((1, 1)), known, solve)
        self._problem = problem
        self._state = state
        self._demand = demand
        #: The stock as the present period began.
        self._stock = state.remaining.copy()

    def _unit_values(self, periods: Array) -> Floats:
        """Return the value of one unit of `_stock` after these periods, or 0 with none left."""
        used = self._problem.capacity - self._stock[:, None].astype(float)
        return np.where(self._stock > 0, self._costs(periods, used)[:, 0], 0.0)

    def note(self, actions: Array) -> None:
        prices, levels = self._problem.prices.posted(actions)
        probabilities = self._demand.probabilities(prices, levels)
        sold = self._stock - self._state.remaining
        surprise = sold - probabilities[np.arange(len(sold)), self._picks]
        # A level of -1 means that the agent closed sales.
        is_open = (self._stock > 0) & (levels >= 0)
        worth = np.where(is_open, prices - self._unit_values(self._state.step - 1), 0.0)
        self._terms[:, SALES] += worth * surprise
        self._stock -= sold

    def reference_actions(self) -> Array:
        prices = self._problem.prices
        margins = prices.levels - self._unit_values(self._state.step)[:, None]
        best = (self._demand.table[self._picks] * margins).argmax(axis=1)
        return prices.action_for(prices.levels[best])
