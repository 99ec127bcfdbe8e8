"""The generalist, a learned booking policy, as an agent for SingleLeg, Network and booking logs.

A request asks for a product, which pays a *fare* and uses units of some resources, such as seats.
Its *cost* is the later revenue that a sale would give up. This module turns a problem and a view
into the arrays from which `network.cost_of` estimates that cost. The agent accepts a request whose
cost is at most its fare.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from baselines import needs
from baselines.generalist.features import Outlook, Workings
from baselines.generalist.network import Model, Scratch, Weights, cost_of, shipped
from baselines.log.policies import FromHistory, Request
from rmgym.core import TOLERANCE, Agent, Array, Bools, Floats, Ints, Problem
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.booking import BookingProblem, BookingView, overdispersion
from rmgym.tasks.common import Routes

#: The measures by which a scenario is compared with those of training.
TRAITS = (
    "resources",
    "resources in one product",
    "units of a resource in one product",
    "expected requests",
    "demand over capacity",
    "highest fare over the mean",
)

_LEARNED = "is a learned policy, trained on generated networks"
# A report warns of a trait that is twice the greatest seen in training, or half the least.
# A longer route than any in training already costs it much.
_FAR = 2, 1.01, 2, 2, 2, 2
# The horizon is cut into this many equal spans for the table of `_lateness`.
_TIMES = 64
# The agent counts as slow if expected requests × products is over this: about 20 ms an episode.
_QUICK = 250_000
# A log has no horizon, so the share of time left is taken as days_left / (days_left + _DAYS).
_DAYS = 30


class Situations(NamedTuple):
    """What the seller knows at some requests, apart from the units left. A row is one request."""

    product: Ints
    # The share of the horizon that is left, from 1 down to 0.
    time_left: Floats
    # Infinite if time is continuous.
    periods_left: Floats
    # [request, product]: the expected number of later requests.
    to_come: Floats


class Market(NamedTuple):
    """A problem as compiled code takes it."""

    routes: Routes
    fares: Floats
    needs: Floats  # [product, resource]
    lateness: Floats  # [time, product], as in `Outlook`
    #: For each resource, what `Outlook.dispersion` is beyond that of independent requests.
    overdispersion: Floats
    #: Each product's route, which is its own number.
    numbers: Ints
    #: Scratch space for the dispersion at one request.
    dispersion: Floats


class Generalist(Agent):
    """Accept when the fare covers its resources' prices, as one small network gives them.

    It knows the distribution of demand, and follows its posterior mean. It solves nothing: the
    network corrects a quick estimate of what each resource's last unit would earn.
    """

    knows = "distribution"
    depends_on = "observation"
    problem: BookingProblem
    #: A run's own model, in place of the shipped one.
    model: ClassVar[Model | None] = None

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem := needs.products(problem))
        self._forecast = needs.distribution(problem)
        model = self.model or shipped()
        usage = problem.usage
        resources, products = usage.shape
        self.market = Market(
            Routes.of(usage),
            problem.fares.copy(),
            usage.T.copy(),
            _lateness(problem),
            overdispersion(self._forecast, usage),
            np.arange(products),
            np.zeros(resources),
        )
        self.weights = model.weights
        self.scratch = Scratch.of(resources)
        # A unit is never worth more than the highest fare that uses it. A product whose fare covers
        # that much for all its units is accepted whenever it fits.
        self._is_sure = problem.fares >= (problem.fares * (usage > 0)).max(axis=1) @ usage
        traits = traits_of(problem)
        self.is_slow = traits[TRAITS.index("expected requests")] * products > _QUICK
        self.caveat = _caveat(traits, model, self.model is None)

    def situations(self, view: BookingView) -> Situations:
        """Return what is known at each episode's present request."""
        horizon = self.problem.horizon
        time = view.time
        in_periods = self._forecast.counts_in_periods
        periods_left = np.maximum(horizon - time - 1, 1 if in_periods else np.inf)
        to_come = np.zeros(view.seen.shape)
        rows = np.flatnonzero(view.product >= 0)
        after = time[rows] + 0.5 * in_periods  # this period has had its request
        self._forecast.write_expected(rows, after, view.state, view.seen.copy(), to_come)
        return Situations(view.product.astype(int), 1 - time / horizon, periods_left, to_come)

    def parts(self, situations: Situations) -> Any:
        """Return all that compiled code needs at these requests, in the form that `named` takes."""
        return _plain((self.weights, self.market, situations, self.scratch))

    def act(self, view: BookingView) -> Array:
        is_sure = view.fits & self._is_sure[view.product]
        parts = self.parts(self.situations(view))
        accepts = _accepts(parts, view.remaining.copy(), view.fits & ~is_sure)
        return self.problem.sell(view, (accepts | is_sure) * 1.0)


def _plain(parts: Any) -> Any:
    """Drop the names of nested tuples, which Numba is slow to look through on each call."""
    return tuple(map(_plain, parts)) if isinstance(parts, tuple) else parts


@inlined
def named(parts: Any) -> tuple[Weights, Market, Situations, Scratch]:
    """Give `Generalist.parts` their names back, in compiled code."""
    weights, market, situations, scratch = parts
    return (
        Weights(*weights),
        Market(Routes(*market[0]), *market[1:]),
        Situations(*situations),
        Scratch(Workings(*scratch[0]), *scratch[1:]),
    )


@inlined
def outlook_at(market: Market, situations: Situations, row: int) -> Outlook:
    """Return the demand to come after one row's request."""
    time_left = situations.time_left[row]
    for resource, each in enumerate(market.overdispersion):
        # With at most one request in each of n periods, demand of mean m has variance m (1 - m /
        # n), which is less than Poisson's.
        market.dispersion[resource] = each - 1 / situations.periods_left[row]
    lateness = market.lateness[min(int((1 - time_left) * _TIMES), _TIMES - 1)]
    to_come = situations.to_come[row]
    return Outlook(to_come, market.fares, market.numbers, lateness, market.dispersion, time_left)


@inlined
def cost_at(
    weights: Weights,
    market: Market,
    situations: Situations,
    row: int,
    left: Floats,
    scratch: Scratch,
) -> tuple[float, int]:
    """Return `cost_of` one row's request, with `left` units of each resource."""
    product = situations.product[row]
    outlook = outlook_at(market, situations, row)
    return cost_of(
        weights, market.routes, outlook, left, market.needs[product], market.fares[product], scratch
    )


@compiled
def _accepts(parts: Any, remaining: Floats, fits: Bools) -> Bools:
    """Set `fits` to False for each request whose cost is over its fare, and return `fits`."""
    weights, market, situations, scratch = named(no_refcount(parts))
    remaining = no_refcount(remaining)
    for row in range(len(fits)):
        if fits[row]:
            fits[row] = cost_at(weights, market, situations, row, remaining[row], scratch)[0] <= 1
    return fits


def _lateness(problem: BookingProblem) -> Floats:
    """Return how late each product comes in the demand that is left, by [time, product].

    Lateness is the mean share of all remaining demand that arrives before a request for the
    product, less 1/2. It is -1/2 for a product that comes first, and 1/2 for one that comes last.
    """
    forecast = needs.mean_demand(problem)
    times = np.linspace(0, problem.horizon, _TIMES + 1)
    to_come = forecast.expected(times, 0, np.zeros((1, len(problem.fares))))
    arriving = np.maximum(-np.diff(to_come, axis=0), 0.0)
    # Sums from each span of time to the end.
    later = arriving[::-1].cumsum(axis=0)[::-1]
    all_later = later.sum(axis=1, keepdims=True)
    after_it = all_later - arriving.sum(axis=1, keepdims=True) / 2
    pairs = (arriving * after_it)[::-1].cumsum(axis=0)[::-1]
    return np.where(later > TOLERANCE, 0.5 - pairs / (later * all_later).clip(1e-12), 0.0)


def traits_of(problem: BookingProblem) -> Floats:
    """Return the problem's value of each of TRAITS."""
    usage = problem.usage
    requests = needs.distribution(problem).expected_at_start().mean(axis=0)
    load = (usage @ requests).sum() / max(problem.capacities.sum(), 1)
    money = requests @ problem.fares
    top_fare = problem.fares.max() * requests.sum() / money if money else 1.0
    return np.array(
        [len(usage), (usage > 0).sum(axis=0).max(), usage.max(), requests.sum(), load, top_fare]
    )


def _caveat(traits: Floats, model: Model, is_shipped: bool) -> str | None:
    """Return a report's note: that the policy is learned, and any traits far from its training."""
    far = [
        f"{name} {_short(value)}, against {_short(least)} to {_short(most)}"
        for name, value, by, least, most in zip(
            TRAITS, traits, _FAR, *model.trained_on, strict=False
        )
        if not least / by < value < most * by
    ]
    outside = f"is far from what it trained on here ({'; '.join(far)})" if far else ""
    return ", and ".join(filter(None, [_LEARNED * is_shipped, outside])) or None


def _short(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


class LogGeneralist(FromHistory):
    """The generalist on a booking log, with past episodes' requests as the demand to come."""

    model: ClassVar[Model | None] = None

    def __init__(self, problem: Problem, overbook: bool = True) -> None:
        super().__init__(problem, overbook)
        usage = self.problem.routes.T
        self._weights = (self.model or shipped()).weights
        self._routes = Routes.of(usage)
        self._scratch = Scratch.of(len(usage))
        self._no_dispersion = np.zeros(len(usage))
        self.caveat = f"{_LEARNED}, and on no booking log" if self.model is None else None

    def fit(self, to_come: Array, samples: int, request: Request) -> Any:
        """Return the requests latest first, so that those still to come start each array."""
        ordered = to_come[np.argsort(to_come["lead"], kind="stable")]
        kinds = (
            ordered["units"] / samples,
            ordered["fare"] / ordered["units"],
            ordered["route"].astype(int),
        )
        return ordered["lead"].copy(), kinds

    def accepts(self, model: Any, request: Request) -> bool:
        leads, kinds = model
        # A request's lead is its days left, so the first `count` requests are still to come.
        count = int(np.searchsorted(leads, request.days_left))
        lateness = 0.5 - (np.arange(count) + 0.5) / max(count, 1)
        time_left = request.days_left / (request.days_left + _DAYS)
        counts, fares, routes = (each[:count] for each in kinds)
        outlook = Outlook(counts, fares, routes, lateness, self._no_dispersion, time_left)
        asked = request.remaining.copy(), request.needs.copy(), request.fare
        return cost_of(self._weights, self._routes, outlook, *asked, self._scratch)[0] <= 1
