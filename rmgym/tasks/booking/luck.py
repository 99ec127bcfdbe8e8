"""The luck of a stream of requests, and of the cancellations and no-shows that follow sales.

`tasks/common/luck.py` defines luck, the *reference* (a value function) and the *parts* of demand.

During play, the meter only records what is sold at each request. When the batch has ended, one
compiled pass replays each episode, and adds up each event's worth less its expected worth. Time is
cut into the reference's *steps*, which are periods or equal slices of continuous (Poisson) time. A
booking is *given up* if it cancels, or if the customer does not show up at the end.
"""

from typing import Any, NamedTuple

import numpy as np

from rmgym.core import Array, Floats, Ints, Keys, NotApplicableError, Problem, Solve
from rmgym.jit import compiled, inlined, no_refcount, prefetch
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.common import (
    GIVEN_UP,
    HIDDEN,
    NO_REQUEST,
    SALES,
    Demand,
    FareStream,
    GammaPoisson,
    Market,
    Periods,
    Reference,
    RequestBuffer,
    Routes,
    SellingLuck,
    Stream,
    cost_of,
    locate,
)

# Losing more bookings at once than has this probability is left out of an expectation.
_NEGLIGIBLE = 1e-20
_PREFETCH_AHEAD = 4


class Fates(NamedTuple):
    """How bookings are given up. In a game without cancellations the arrays are empty."""

    #: [env, request]: when it cancels; the horizon for a no-show, and infinity if it shows.
    times: Floats = np.zeros((0, 0))
    #: For each product: the rate at which a booking cancels, and the probability of a no-show.
    cancel_rate: Floats = np.zeros(0)
    no_show: Floats = np.zeros(0)


class _Arrivals(NamedTuple):
    """One known demand, on the steps of its reference."""

    horizon: float
    in_periods: bool
    #: [step, state, product]: the requests expected in a step.
    rates: Floats
    #: [state, next state], with the probabilities of the first state in a last row.
    moves: Floats
    #: [step, product]: what a sale earns.
    fares: Floats
    #: Only where each request brings a random fare. [step, seats used]: E[max(fare - cost, 0)].
    surplus: Floats


class RequestLuck(SellingLuck):
    """The luck meter of a booking game. `OverbookingLuck` adds cancellations and no-shows."""

    def __init__(self, game: Any, booking: BookingProblem, demand: Demand, solve: Solve) -> None:
        # The subclass for long episodes keeps only a window of requests, which cannot be replayed.
        if type(game._buffer) is not RequestBuffer:
            raise NotApplicableError("its episodes are too long")
        self._game = game
        self._booking = booking
        self._demand = demand
        self._sales: list[Array] = []
        #: [episode, product]: the true arrival rate, as a multiple of the rate in the episode's
        #: part.
        self._factors = np.ones((game.size, len(booking.fares)))
        super().__init__(game, demand, booking.usage, self._problem_for, solve)
        if isinstance(demand, GammaPoisson):
            # The hidden factors are luck too, and have mean 1. The extra requests that a factor
            # brings are valued as at time 0, with nothing sold.
            start = np.zeros(game.size)
            costs = self._costs(start, np.zeros((game.size, len(booking.capacities))))
            requests = np.concatenate([part.expected_at_start() for part in self._parts])
            worth = requests[self._picks] * (self._fares_at(start) - costs).clip(0)
            self._terms[:, HIDDEN] += (worth * (self._factors - 1)).sum(axis=1)

    def _problem_for(self, stream: Stream) -> Problem:
        """Return the problem with `stream` as known demand, and no fairness rule or guarantee."""
        booking = self._booking
        # False is `divisible`: the reference sells only whole units.
        market = Market(booking.fares, False, booking.fare_range)
        return BookingProblem(booking.capacities, booking.usage, market, stream)

    def _drawn_parts(self, keys: Keys, prior: Floats) -> Ints:
        if not isinstance(self._demand, GammaPoisson):
            return super()._drawn_parts(keys, prior)
        picks, self._factors = self._demand.hidden_draws(keys)
        return picks

    def _fares_at(self, times: Floats) -> Floats:
        """Return what a sale earns at each time (row), for each product (column)."""
        return np.tile(self._booking.fares, (len(times), 1))

    def _fates(self) -> Fates:
        return Fates()

    def note(self, actions: Array) -> None:
        self._sales.append(self._game._sales.copy())

    def reference_actions(self) -> Array:
        """Return the actions that sell wherever the fare covers its cost, by the reference."""
        state = self._game._state
        request = state.request
        asked = np.arange(len(request)), request["product"]
        costs = self._costs(
            request["time"], self._booking.capacities - state.remaining, request["state"]
        )
        has_own_fares = self._booking.fare_range is not None
        fares = request["fare"] if has_own_fares else self._fares_at(request["time"])[asked]
        sells: Array = fares >= costs[asked]
        # A divisible action runs from -1 (sell nothing) to 1 (sell all that is asked for).
        return 2.0 * sells - 1 if self._booking.divisible else sells.astype(int)

    def terms(self) -> Floats:
        terms = self._terms.copy()
        sales = np.array(self._sales, float).T.copy()
        episodes = self._game._buffer.requests, sales, self._factors, self._fates()
        for part, rows in self._groups:
            stream = self._parts[part]
            reference = self._references[part]
            states = np.zeros((0, 0), int)
            if stream.states > 1:
                states = stream.state_paths(self._keys)
            arrivals = self._arrivals(stream, reference)
            _add_luck(reference, self._routes, arrivals, rows, states, *episodes, terms)
        return terms

    def _arrivals(self, stream: Any, reference: Reference) -> _Arrivals:
        """Return one part's demand as tables over the steps of its reference."""
        steps = len(reference.values)
        times = np.arange(steps, dtype=float)
        rates = np.empty((steps, stream.states, stream.products))
        if in_periods := isinstance(stream, Periods):
            rates[:] = stream.probabilities
            moves = np.vstack([stream.transition, stream.start])
            moves /= moves.sum(axis=1, keepdims=True)
        else:
            times = (times + 0.5) * stream.horizon / steps
            rates[:, 0] = stream.rates_at(times) * stream.horizon / steps
            moves = np.ones((2, 1))
        surplus = np.zeros((0, 0))
        if isinstance(stream, FareStream):
            # The reference is indexed by seats left, so reverse it. `surplus` gets one more column,
            # of zeros, for when all seats are used.
            by_seats_used = np.diff(reference.values[:, 0])[:, ::-1]
            surplus = np.zeros((steps, by_seats_used.shape[1] + 1))
            surplus[:, :-1] = list(map(stream.mean_surplus, range(steps), by_seats_used))
        return _Arrivals(stream.horizon, in_periods, rates, moves, self._fares_at(times), surplus)


@compiled
def _add_luck(
    reference: Reference,
    routes: Routes,
    arrivals: _Arrivals,
    rows: Ints,
    states: Ints,
    requests: Array,
    sales: Floats,
    factors: Floats,
    fates: Fates,
    terms: Floats,
) -> None:
    """Replay the episodes in `rows`, and add their luck to `terms`, which is [episode, kind].

    `states` is [episode, step], and is empty if demand has no Markov chain. `requests` and `sales`
    are [episode, request]. `factors` is [episode, product], and multiplies the arrival rates.
    """
    reference, routes, arrivals, requests, factors, fates = no_refcount(
        (reference, routes, arrivals, requests, factors, fates)
    )
    steps, state_count, products = arrivals.rates.shape
    horizon = arrivals.horizon
    used = np.zeros(len(reference.limits))
    cells = np.zeros(len(used), np.int64)
    ones = np.ones(products)
    # The positions of the bookings on hand, where those may cancel.
    held = np.zeros(requests.shape[1], np.int64)
    can_cancel = len(fates.cancel_rate) > 0
    # A no-show is recorded at the horizon itself, so cancellations are counted up to just before
    # it.
    last_moment = np.nextafter(horizon, 0.0)
    for row in rows:
        used[:] = 0.0
        # `position` is the index of the next request.
        position = num_held = state = 0
        previous_state = state_count  # the last row of `moves`, which is for the first state
        now = 0.0
        for step in range(steps):
            if state_count > 1:
                # The luck of the chain's move: the value of the state that it reached, less the
                # mean over the states that it could have reached.
                state = states[row, step]
                locate(reference, used, cells)
                for other in range(state_count):
                    worth = _mean_gain(reference, routes, arrivals, step, other, used, cells, ones)
                    for cell in cells[:1] if reference.is_joint else cells:
                        worth += reference.values[step, other, cell]
                    terms[row, HIDDEN] += worth * (
                        (other == state) - arrivals.moves[previous_state, other]
                    )
                previous_state = state

            for cell in cells:  # a large table is not in the CPU's cache
                prefetch(reference.values[min(step + _PREFETCH_AHEAD, steps - 1), state], cell)
            # A period is one pass of this loop. Poisson time takes one more for each request.
            end = horizon * (step + 1) / steps
            while now < end:
                request = requests[row, position]
                arrives = request.product != NO_REQUEST and request.time < end
                until = request.time if arrives and not arrivals.in_periods else end
                locate(reference, used, cells)
                # Subtract the expected worth of requests from `now` to `until`. Then add the worth
                # of the request that came, if one did, whether or not the agent accepted it.
                mean = _mean_gain(
                    reference, routes, arrivals, step, state, used, cells, factors[row]
                )
                terms[row, SALES] -= mean * (until - now) * steps / horizon
                if arrives:
                    values = reference.values[step, state]
                    cost = cost_of(reference, routes, values, used, cells, request.product)
                    has_own = len(arrivals.surplus) > 0
                    fare = request.fare if has_own else arrivals.fares[step, request.product]
                    terms[row, SALES] += max(fare - cost, 0.0)

                # In a period the sale comes before the cancellations, and in Poisson time after.
                for is_sales_turn in (arrivals.in_periods, not arrivals.in_periods):
                    if is_sales_turn and arrives:
                        _use(routes, request.product, sales[row, position], used)
                        held[num_held] = position
                        num_held += can_cancel and sales[row, position] > 0
                        position += 1
                    elif num_held and not is_sales_turn:
                        cancel_probabilities = -np.expm1(-fates.cancel_rate * (until - now))
                        table = reference.after_cancelling[step, state]
                        bookings = requests[row], fates.times[row], held[:num_held]
                        luck, num_held = _give_up(
                            reference,
                            routes,
                            table,
                            bookings,
                            cancel_probabilities,
                            min(until, last_moment),
                            used,
                        )
                        terms[row, GIVEN_UP] += luck
                now = until
        if num_held:  # the luck of the no-shows, at the end of the episode
            table = reference.after_cancelling[steps, state]
            bookings = requests[row], fates.times[row], held[:num_held]
            luck, _ = _give_up(reference, routes, table, bookings, fates.no_show, horizon, used)
            terms[row, GIVEN_UP] += luck


@inlined
def _mean_gain(
    reference: Reference,
    routes: Routes,
    arrivals: _Arrivals,
    step: int,
    state: int,
    used: Floats,
    cells: Ints,
    factors: Floats,
) -> float:
    """Return the expected worth of one whole step's requests: sum of rate * max(fare - cost, 0)."""
    rates = arrivals.rates[step, state]
    if len(arrivals.surplus):
        return float(rates[0] * arrivals.surplus[step, min(int(used[0]), reference.limits[0])])
    total = 0.0
    values = reference.values[step, state]
    for product in range(len(rates)):
        if rates[product]:
            gain = arrivals.fares[step, product] - cost_of(
                reference, routes, values, used, cells, product
            )
            total += rates[product] * factors[product] * max(gain, 0.0)
    return total


@inlined
def _use(routes: Routes, product: int, amount: float, used: Floats) -> None:
    for entry in range(routes.first_entry[product], routes.first_entry[product + 1]):
        used[routes.resource[entry]] += amount * routes.units[entry]


@compiled
def _give_up(
    reference: Reference,
    routes: Routes,
    table: Floats,
    bookings: tuple[Array, Floats, Ints],
    probabilities: Floats,
    until: float,
    used: Floats,
) -> tuple[float, int]:
    """Remove the bookings that are given up by `until`. Return the luck, and how many remain.

    `bookings` is one episode's requests, the times of their fates, and the positions of those held.
    The held positions and `used` are updated in place. `probabilities` has, for each product, the
    probability that a held booking would be given up in this interval.

        luck = table[units used afterwards] - the expectation of that
    """
    requests, fates, held = bookings
    # odds[resource, k] is the probability that k units are given up. It is built by convolution,
    # one booking at a time. most[resource] is the largest k whose probability is not negligible.
    odds = np.zeros((len(used), int(used.max()) + 1))
    odds[:, 0] = 1.0
    most = np.zeros(len(used), np.int64)
    before = used.copy()
    count = 0
    for position in held:
        product = requests[position].product
        probability = probabilities[product]
        for entry in range(routes.first_entry[product], routes.first_entry[product + 1]):
            resource = routes.resource[entry]
            units = int(routes.units[entry])
            for lost in range(most[resource], -1, -1):
                odds[resource, lost + units] += probability * odds[resource, lost]
                odds[resource, lost] *= 1 - probability
            most[resource] += units
            while odds[resource, most[resource]] < _NEGLIGIBLE:
                odds[resource, most[resource]] = 0.0
                most[resource] -= 1
        if fates[position] <= until:
            _use(routes, product, -1.0, used)
        else:
            held[count] = position
            count += 1
    luck = 0.0
    for resource, limit in enumerate(reference.limits):
        # An overbooking reference has one table for each resource, with a stride of 1.
        values = table[reference.origins[resource] :]
        luck += values[min(int(used[resource]), limit)]
        for lost in range(most[resource] + 1):
            luck -= odds[resource, lost] * values[min(int(before[resource]) - lost, limit)]
    return luck, count
