"""Markov demand whose state agents are not shown, since their forecast has none."""

from rmgym.core.arrays import Ints, Keys
from rmgym.tasks.booking.demand.base import Demand
from rmgym.tasks.booking.request_buffer import RequestBuffer


class HiddenState(Demand):
    def __init__(self, chain: Demand) -> None:
        self.chain = chain
        self.horizon, self.most_requests = chain.horizon, chain.most_requests
        self.has_whole_times = chain.has_whole_times

    @property
    def forecast(self) -> None:
        return None

    def fill(self, buffer: RequestBuffer, slots: Ints, keys: Keys) -> None:
        self.chain.fill(buffer, slots, keys)
        buffer.requests["state"][slots] = 0
