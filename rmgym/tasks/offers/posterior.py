"""Learning from sales which component of a mixture an episode has."""

from rmgym.core.arrays import Floats
from rmgym.jit import inlined

# What a wrong forecast calls impossible can happen, and must not end all learning.
_LEAST_LIKELIHOOD = 1e-12


@inlined
def update(posterior: Floats, likelihoods: Floats) -> None:
    """Apply Bayes' rule in place, to one episode's row."""
    total = 0.0
    for component in range(len(posterior)):
        posterior[component] *= max(likelihoods[component], _LEAST_LIKELIHOOD)
        total += posterior[component]
    for component in range(len(posterior)):
        posterior[component] /= total
