"""The observations that mean the same on every network: "request" and "graph"."""

from rmgym.tasks.common.any_network.facts import Facts, Sizes
from rmgym.tasks.common.any_network.observer import AnyNetwork, Observation, OneNetwork
from rmgym.tasks.common.any_network.request import (
    COLUMNS,
    Routes,
    normal_tail,
    squashed,
    squashed_slack,
)
