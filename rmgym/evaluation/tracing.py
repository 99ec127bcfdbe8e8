"""Recording where in the episodes an agent's regret arose, and how it sold.

Under the regret reward, a step's reward is minus the regret that its decision caused. Summing those
rewards by bin of time and by fare class gives the data for a report's plots.
"""

from typing import NamedTuple

import numpy as np

from rmgym.core import Array, Bools, DecisionTracker, Floats, Game, Offers, PlotAxes, StrDict
from rmgym.jit import compiled
from rmgym.reports import Profile

_MAX_SEAT_BINS = 30


class OfferTraces(NamedTuple):
    """Sums over a batch's offers, where the agent opens products or posts a price."""

    periods: Floats  # [bin]
    periods_open: Floats  # [bin, product]
    prices: Floats | None  # [episode, bin]: their sum over the periods that were open


class Traces(NamedTuple):
    """Sums over a batch's decisions, by bin of time and by class of request."""

    by_time: Floats  # [episode, (regret, sold, sold in hindsight), bin]
    by_class: Floats  # [episode, class]
    #: The highest fare refused: 0 if none was, and -1 if the state never came up.
    refused: Floats  # [bin, seats]
    offers: OfferTraces | None = None


class Tracer:
    """Replaces a Game's `step` under the regret reward, and records the first `rows` episodes."""

    def __init__(self, game: Game, tracker: DecisionTracker, rows: int) -> None:
        self._game = game
        self._tracker = tracker
        frame = self._frame = tracker.frame
        seat_bins = int(np.clip(np.ceil(frame.seats), 1, _MAX_SEAT_BINS)) if frame.seats else 0
        self.traces = Traces(
            np.zeros((rows, 3, frame.bins)),
            np.zeros((rows, len(frame.classes))),
            np.full((frame.bins, seat_bins), -1.0),
        )
        self._nothing = np.zeros(game.size)
        self._sold = self._sold_now()

    def _sold_now(self) -> Floats:
        return self._nothing if self._tracker.sold is None else self._tracker.sold()

    def step(self, actions: Array) -> None:
        pending = self._tracker.pending()
        was_done = self._game.done.copy()
        before = self._sold
        if self._tracker.offers is not None:
            self._note_offers(self._tracker.offers(actions), pending.when)
        rewards = self._game.step(actions)
        self._sold = self._sold_now()
        fields = (self._nothing if each is None else each for each in pending)
        capacity = self._frame.seats or 1.0
        _note(*self.traces[:3], was_done, rewards, before, self._sold, capacity, *fields)

    def _note_offers(self, offers: Offers, when: Floats) -> None:
        """Add one period's offers. In these games all episodes are at the same time."""
        rows = len(self.traces.by_time)
        bins = self._frame.bins
        is_open = offers.is_open[:rows]
        place = int(when[0] * bins + 1e-9)
        if (sums := self.traces.offers) is None:
            prices = None if offers.price is None else np.zeros((rows, bins))
            sums = OfferTraces(np.zeros(bins), np.zeros((bins, len(is_open.T))), prices)
            self.traces = self.traces._replace(offers=sums)
        sums.periods[place] += rows
        sums.periods_open[place] += is_open.sum(axis=0)
        if sums.prices is not None and offers.price is not None:
            sums.prices[:, place] += np.where(is_open[:, 0], offers.price[:rows], 0.0)


def profile(frame: PlotAxes, batches: list[Traces]) -> Profile:
    """Return the means over all traced batches, from which a report draws its plots."""
    by_time, by_class, refused, offers = zip(*batches, strict=True)
    regret, sold, planned = np.concatenate(by_time).mean(axis=0).tolist()
    return Profile(
        regret,
        np.concatenate(by_class).mean(axis=0).tolist(),
        sold if any(planned) or any(sold) else None,
        planned if any(planned) else None,
        np.max(refused, axis=0).tolist() if frame.seats else None,
        **_offered(list(filter(None, offers))),
    )


def _offered(batches: list[OfferTraces]) -> StrDict:
    if not batches:
        return {}
    periods, periods_open, prices = zip(*batches, strict=True)
    times_open = np.sum(periods_open, axis=0)
    offered = {"share_open": (times_open / np.sum(periods, axis=0)[:, None]).tolist()}
    if priced := [each for each in prices if each is not None]:
        totals = np.concatenate(priced).sum(axis=0).tolist()
        pairs = zip(totals, times_open[:, 0].tolist(), strict=True)
        offered["price"] = [total / count if count else None for total, count in pairs]
    return offered


@compiled
def _note(
    by_time: Floats,
    by_class: Floats,
    refused: Floats,
    was_done: Bools,
    rewards: Floats,
    before: Floats,
    after: Floats,
    capacity: float,
    when: Floats,
    kinds: Array,
    planned: Floats,
    seats: Floats,
    fares: Floats,
) -> None:
    """Add one step of each episode to the first three arrays, which are those of `Traces`.

    The last five are the fields of `PendingDecisions`.
    """
    bins, seat_bins = refused.shape
    for row in range(len(by_time)):
        if was_done[row]:
            continue
        # The 1e-9 keeps a time on a bin's edge from being rounded into the bin before.
        place = min(max(int(when[row] * bins + 1e-9), 0), bins - 1)
        sold = after[row] - before[row]
        by_time[row, 0, place] -= rewards[row]
        by_time[row, 1, place] += sold
        by_time[row, 2, place] += planned[row]
        if by_class.shape[1]:
            by_class[row, int(kinds[row])] -= rewards[row]
        if seat_bins and seats[row] > 0:
            level = max(int(np.ceil(seats[row] / capacity * seat_bins - 1e-9)) - 1, 0)
            refused[place, level] = max(refused[place, level], fares[row] * (sold < 1e-12))
