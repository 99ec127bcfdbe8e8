"""`rmgym.instances`."""

from typing import Any

from rmgym.core import FIRST_TRAINING_SEED, InputError, limits, whole_number
from rmgym.scenarios.files import Instance
from rmgym.scenarios.scenario import Source, load_scenario
from rmgym.tasks.instances import InstanceSet


def instances(
    scenario: Source, count: int | None = None, seed: int = 0, **arguments: Any
) -> list[Instance]:
    """Return instances of a set, each as an ordinary scenario with a `name` and a `save` method.

    They come in the order in which the episodes of `seed` first meet them.

    Args:
        scenario: A scenario of many instances, in any form that `make` takes.
        count: How many. By default all, unless they are endless.
        seed: The seed of the episodes.
        **arguments: As for `make`.
    """
    loaded = load_scenario(scenario, arguments)
    if not isinstance(task := loaded.task, InstanceSet):
        raise InputError(f"{loaded.name} is one instance; with a generator, add instances=100")
    if count is None and task.count is None:
        raise InputError(f"{loaded.name} has endless instances, so say how many")
    most = min(task.count or limits.LISTED_INSTANCES, limits.LISTED_INSTANCES)
    count = whole_number("count", task.count if count is None else count, 1, most)
    seed = whole_number("seed", seed, 0, FIRST_TRAINING_SEED - 1)
    found = []
    for turn in range(count):
        number = task.in_turn(seed, turn)
        found.append(Instance(task.scenario_of(number)))
        found[-1].name = f"{loaded.name}-" * (task.generator is not None) + task.name_of(number)
    return found
