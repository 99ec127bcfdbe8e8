"""Fitted TD(λ), with an exact expectation over the next request, for targets with little noise.

V(t, x) is the revenue to come after step t, with x seats left; `value.py` has its form. A round is:

1. Play a batch of episodes greedily. At each step t, with x_t seats and requests of probability
   p_j, take the Bellman residual

       δ_t = Σ_j p_j(t) (fare_j − cost_j)⁺ + V(t, x_t) − V(t − 1, x_t)

2. Subtract from δ_t its mean over the batch. The legs' values add up to too much, by an amount that
   depends on the time. That changes no cost, and a network that chases it gets worse.
3. Regress V(t − 1, x_t) on its present value plus Σ_k λ^k δ_(t+k), in one pass.

With Markov demand V also takes the state, and the mean in 2 is over episodes whose states agree.
Poisson time is cut into the short steps of `mean-field`, each with at most one request.
"""

import torch
from torch import Tensor

from baselines.fitted_td.value import Routes, ValueFunction
from baselines.network.mean_field import MeanField

_MINIBATCH = 256


class Learner:
    """A value function that starts from `start`'s legs, with its optimiser."""

    def __init__(self, start: MeanField, width: int, seed: int) -> None:
        torch.manual_seed(seed)
        self._seed = seed
        problem = start.problem
        requests = start.model.stream.expected_at_start().mean(axis=0)
        unit = float(requests @ problem.fares / (problem.usage @ requests).sum().clip(1e-9))
        self.value = ValueFunction(problem, torch.Tensor(start.values), unit or 1.0, width)
        self.optimiser = torch.optim.Adam(self.value.parameters(), fused=True)
        self._routes = Routes(problem)
        self._arrivals = [torch.Tensor(each) for each in start.model.arrivals]
        # One more product stands for no request. It pays nothing, and takes route 0.
        self._fares = torch.Tensor([*problem.fares, 0])
        self._route_of = torch.cat([self._routes.of_product, torch.tensor([0])])

    def improve(self, number: int, episodes: int, td_lambda: float, learning_rate: float) -> None:
        """Do one round. Its draws follow from its `number`, so that a run can resume."""
        torch.manual_seed(hash((self._seed, number)))
        states, lefts, residuals = self._play(episodes)
        returns = _centred(residuals, states)
        for step in reversed(range(len(returns) - 1)):
            returns[step] += td_lambda * returns[step + 1]
        steps = torch.arange(len(returns)).repeat_interleave(episodes)
        visited = steps, states.flatten(), lefts.flatten(0, 1)
        with torch.no_grad():
            targets = self.value.correction(*visited) + returns.flatten()
        self.optimiser.param_groups[0]["lr"] = learning_rate
        for rows in torch.randperm(len(targets)).split(_MINIBATCH):
            errors = self.value.correction(*(each[rows] for each in visited)) - targets[rows]
            self.optimiser.zero_grad()
            (errors / self.value.unit).square().mean().backward()
            self.optimiser.step()

    @torch.no_grad()
    def _play(self, episodes: int) -> tuple[Tensor, Tensor, Tensor]:
        """Play greedily. Return by [step, episode] the state, the seats left, and the next δ."""
        probabilities, transition, start = self._arrivals
        rows = torch.arange(episodes)
        left = self.value.tops.expand(episodes, -1)
        state = torch.multinomial(start, episodes, replacement=True)
        history = []
        for step, by_state in enumerate(probabilities):
            values = self.value.after_each(self._routes, step, state, left)
            gains = (self._fares + values[:, self._route_of] - values[:, :1]).clamp(min=0)
            before = values[:, 0] + (by_state[state] * gains[:, :-1]).sum(1)
            product = (by_state.cumsum(1)[state] <= torch.rand(episodes, 1)).sum(1)
            route = self._route_of[product] * (gains[rows, product] > 0)
            left = left - self._routes.seats[route]
            history.append((state, left, before, values[rows, route]))
            state = torch.multinomial(transition[state], 1)[:, 0] if len(start) > 1 else state
        states, lefts, before, after = map(torch.stack, zip(*history, strict=True))
        # Nothing follows the last step, so its residual is 0.
        return states, lefts, torch.cat([before[1:], after[-1:]]) - after


def _centred(residuals: Tensor, states: Tensor) -> Tensor:
    """Return the residuals less their mean over those of the same step, state and next state."""
    count = states.max() + 1
    moves = (torch.arange(len(states))[:, None] * count + states) * count + states.roll(-1, 0)
    _, group = moves.unique(return_inverse=True)
    means: Tensor = group.flatten().bincount(residuals.flatten()) / group.flatten().bincount()
    return residuals - means[group]
