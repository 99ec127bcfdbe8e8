"""The command `rmgym list`, which shows everything that can be named on a command line."""

import inspect
import json

from rmgym.cli.shared import AsJson
from rmgym.core import InputError
from rmgym.envs import TASKS
from rmgym.scenarios import built_in_scenarios
from rmgym.sweeps import SUITES
from rmgym.system import AGENTS, ALGORITHMS, SCENARIOS, STUDIES, Registry, table
from rmgym.tasks.instances import generator_named, generator_names


def list_everything(as_json: AsJson = False) -> None:
    """Show the environments, scenarios, agents, algorithms and all else that can be named."""
    groups = {
        "environments": {env_id: _first_line(task) for env_id, task in TASKS.items()},
        "scenarios": built_in_scenarios()
        | dict.fromkeys(SCENARIOS.names(), "From another package"),
        "generators": {name: _first_line(generator_named(name)) for name in generator_names()},
        "suites": dict.fromkeys(SUITES, "A fixed benchmark, for rmgym sweep"),
        "agents": _described(AGENTS),
        "algorithms": _described(ALGORITHMS),
        "studies": _described(STUDIES),
    }
    if as_json:
        print(json.dumps(groups, indent=2))
    else:
        tables = (table([title, ""], list(rows.items()), words=2) for title, rows in groups.items())
        print("\n\n".join(tables))


def _described(registry: Registry) -> dict[str, str]:
    """Return each entry's summary by its name, or the error if it cannot be loaded."""
    descriptions = {}
    for name in registry.names():
        try:
            descriptions[name] = _first_line(registry.load(name))
        except InputError as error:
            descriptions[name] = str(error)
    return descriptions


def _first_line(thing: object) -> str:
    return (inspect.getdoc(thing) or "").partition("\n")[0].removesuffix(".")
