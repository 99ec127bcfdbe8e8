"""An agent and a scenario that rmgym finds by name, once this package is installed."""

from typing import Any

import rmgym

FERRY = {
    "env": "SingleLeg",
    "capacity": 40,
    "fares": [30, 12],
    "demand": {"kind": "poisson", "horizon": 60, "rates": [0.4, 0.8]},
}


class HalfFull(rmgym.Agent):
    """Sell at any fare until a share of the seats is gone, and then only at the top one."""

    knows = "nothing"

    def __init__(self, problem: Any, share: float = 0.5) -> None:
        if not getattr(problem, "is_single_leg", False):
            raise rmgym.NotApplicableError("needs a single leg")
        super().__init__(problem)
        self.protected = (1 - share) * problem.capacities[0]

    def act(self, view: Any) -> Any:
        is_welcome = (view.fare == self.problem.fares.max()) | (
            view.remaining[:, 0] > self.protected
        )
        return self.problem.sell(view, is_welcome * view.units)
