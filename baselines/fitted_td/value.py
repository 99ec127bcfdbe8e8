"""The value function of `fitted-td`: the legs' own values, and a neural network that corrects them.

V(t, s, x) is the revenue still to come after step t, with demand in state s and x seats left:

    V(t, s, x) = Σ_i V_i(t, s, x_i) + u √(share of the time left) f(t, s, x)

The V_i are those of one `mean-field` solve, u is the mean fare of a unit, and f has two hidden
layers. It starts at 0. A sale's *cost* is V(t, s, x) - V(t, s, x - the seats that it takes).
"""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from baselines import needs, usable_capacities
from rmgym.core import Agent, Bools, NotApplicableError, Problem
from rmgym.runs import naming_damage
from rmgym.tasks.booking import BookingProblem, BookingView

_FEATURES = 3  # of each leg


class ValueFunction(nn.Module):
    """V for a problem. `legs` has the V_i as [step, state, cell], laid out as in `leg_prices`."""

    legs: Tensor
    unit: Tensor
    #: The inputs of f: as [step, state, cell, feature] for a leg, and [step, feature] for the time.
    of_cell: Tensor
    of_step: Tensor

    def __init__(self, problem: BookingProblem, legs: Tensor, unit: float, width: int) -> None:
        super().__init__()
        steps, states, _ = legs.shape
        tops = torch.tensor(usable_capacities(problem))
        self.register_buffer("legs", legs)
        self.register_buffer("unit", torch.tensor(unit, dtype=torch.float64))
        self.register_buffer("network", _network(problem))
        self.tops = tops
        self.first_cell = (tops + 1).cumsum(0) - tops - 1
        self.leg_of_cell = torch.arange(len(tops)).repeat_interleave(tops + 1)

        # The inputs, each scaled to about [-1, 1]. With no seat, the bid price is the highest fare.
        seats = torch.arange(len(self.leg_of_cell)) - self.first_cell[self.leg_of_cell]
        bids = torch.where(seats > 0, legs - legs.roll(1, -1), problem.fares.max()).clamp(min=0)
        share = seats / tops.clamp(min=1)[self.leg_of_cell]
        of_legs = torch.broadcast_tensors(share, (bids / unit).log1p(), (-seats / 2).exp())
        self.register_buffer("of_cell", 2 * torch.stack(of_legs, -1) - 1, persistent=False)
        time_left = torch.arange(steps - 1, -1, -1) / steps
        of_step = torch.stack([time_left, time_left.sqrt()], -1)
        self.register_buffer("of_step", 2 * of_step - 1, persistent=False)
        self.scale = unit * time_left.sqrt()

        self.from_legs = nn.Linear(_FEATURES * len(tops), width, bias=False)
        self.from_time = nn.Linear(2, width)
        self.from_state = nn.Parameter(torch.zeros(states, width))
        last = nn.Linear(width, 1, bias=False)
        nn.init.zeros_(last.weight)
        self.rest = nn.Sequential(nn.SiLU(True), nn.Linear(width, width), nn.SiLU(True), last)

    def correction(self, step: Tensor, state: Tensor, left: Tensor) -> Tensor:
        """Return V less the legs' values, for each row of the seats `left`."""
        features = self.of_cell[step[:, None], state[:, None], self.first_cell + left]
        layer = self.from_legs(features.flatten(1)) + self.from_time(self.of_step[step])
        return self.scale[step] * self.rest(layer + self.from_state[state])[:, 0]  # type: ignore[no-any-return]

    def forward(self, step: Tensor, state: Tensor, left: Tensor) -> Tensor:
        legs = self.legs[step[:, None], state[:, None], self.first_cell + left]
        return legs.sum(1) + self.correction(step, state, left)

    def after_each(self, routes: "Routes", step: int, state: Tensor, left: Tensor) -> Tensor:
        """Return V after a sale of each route, as [episode, route]; very low if it does not fit.

        The first layer is a sum over legs, so each route only adds what its own legs change.
        """
        weights = self.from_legs.weight.T.unflatten(0, (-1, _FEATURES))[self.leg_of_cell]
        of_cell = torch.einsum("scf,cfh->sch", self.of_cell[step], weights).flatten(0, 1)
        legs = self.legs[step].flatten()
        cells = self.first_cell + left + len(self.leg_of_cell) * state[:, None]
        before = cells[:, routes.leg]
        fits = left[:, routes.leg] >= routes.units
        after = before - routes.units * fits
        layer = of_cell[cells].sum(1) + self.from_time(self.of_step[step]) + self.from_state[state]
        layers = routes.uses @ (of_cell[after] - of_cell[before])
        lost = torch.where(fits, legs[before] - legs[after], 1e30) @ routes.uses.T
        corrections = self.scale[step] * self.rest(layers.add_(layer[:, None]))[..., 0]
        return legs[cells].sum(1, keepdim=True) - lost + corrections  # type: ignore[no-any-return]


def _network(problem: BookingProblem) -> Tensor:
    """Return the numbers that are saved so that a run can refuse another network."""
    return torch.tensor(np.r_[problem.usage.ravel(), problem.capacities, problem.fares])


class Routes:
    """The different sets of seats that products take. Route 0 takes none.

    A *use* is some units of one leg. `uses` is [route, use], with 1 where the route has that use.
    """

    def __init__(self, problem: BookingProblem) -> None:
        usage = torch.tensor(problem.usage.T, dtype=torch.int64)
        self.seats, route = torch.cat([0 * usage[:1], usage]).unique(dim=0, return_inverse=True)
        self.of_product = route[1:]
        _, legs = self.seats.nonzero().T
        self.leg, self.units = torch.stack([legs, self.seats[self.seats > 0]]).unique(dim=1)
        self.uses = (self.seats[:, self.leg] == self.units).float()


class Greedy(Agent):
    """Accept when the fare covers the sale's cost by a learned V."""

    knows = "distribution"
    depends_on = "observation"
    is_learner = True
    problem: BookingProblem
    #: The ValueFunction's state.
    saved: ClassVar[dict[str, Tensor]]

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem := needs.products(problem))
        saved = self.saved
        shape = needs.stream(problem).states, (usable_capacities(problem) + 1).sum()
        with naming_damage("its model"):
            is_alike = saved["network"].equal(_network(problem))
            if not is_alike or saved["legs"].shape[1:] != shape:
                raise NotApplicableError(
                    "has learned the values of another network, or of other fares"
                )
            width = saved["from_state"].shape[1]
            self._value = ValueFunction(problem, saved["legs"], saved["unit"].item(), width)
            self._value.load_state_dict(saved)
        # In double precision, the order of a batch's sums is far too small to change a decision.
        self._value.double()

    @torch.no_grad()
    def act(self, view: BookingView) -> Bools:
        value = self._value
        accepts = view.fits.copy()
        steps = len(value.legs)
        step = (view.time[accepts] * (steps / self.problem.horizon)).clip(max=steps - 1)
        now = torch.tensor(step).long(), torch.tensor(view.state[accepts]).long()
        left = torch.tensor(view.remaining[accepts]).long().minimum(value.tops)
        needed = torch.tensor(self.problem.usage.T[view.product[accepts]]).long()
        costs = value(*now, left) - value(*now, (left - needed).clamp(min=0))
        accepts[accepts] = view.fare[accepts] >= costs.numpy()
        return accepts
