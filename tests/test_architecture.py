"""The rules of the layout that import-linter's contracts do not cover."""

import inspect
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp
import gymnasium
import pytest
from cases import ROOT

import rmgym
from rmgym.training import SB3VecEnv


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("rmgym", "baselines", cache_dir=None)


def test_no_files_import_each_other_in_a_circle(graph):
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as circle:
        pytest.fail(" -> ".join(reversed(circle.args[1])))


def test_the_tests_mirror_the_packages():
    def folders(place):
        return {path.parent.relative_to(place) for path in place.rglob("*.py")}

    packages = folders(ROOT / "rmgym") | {Path("baselines")}
    tested = folders(ROOT / "tests") - {Path("stored")}
    assert tested <= packages
    assert {each.parts[:1] for each in packages} == {each.parts[:1] for each in tested}


def test_baselines_use_only_what_packages_export(graph):
    used = {
        imported
        for module in graph.find_descendants("baselines")
        for imported in graph.find_modules_directly_imported_by(module)
        if imported.startswith("rmgym")
    }
    assert "rmgym.core" in used
    assert {module for module in used if not (ROOT / module.replace(".", "/")).is_dir()} == set()


def public_callables():
    yield SB3VecEnv
    for name in rmgym.__all__:
        value = getattr(rmgym, name)
        if inspect.isfunction(value):
            yield value
        elif inspect.isclass(value) and not issubclass(value, Exception):
            methods = inspect.getmembers(value, inspect.isroutine)
            yield from (m for key, m in methods if not key.startswith("_") and key in vars(value))


@pytest.mark.parametrize("function", [*public_callables()], ids=lambda f: f.__qualname__)
def test_a_public_docstring_gives_every_argument(function):
    given = re.findall(r"^ +\**(\w+):", inspect.getdoc(function), re.MULTILINE)
    assert set(inspect.signature(function).parameters) - {"self"} <= set(given)


HEAVY = "numba", "pydantic", "scipy.linalg", "pandas", "matplotlib", "highspy", "rmgym.tasks.log"
FIRST_STEP = "env = gymnasium.make('rmgym/SingleLeg-v0'); env.reset(); env.step(1)"


@pytest.mark.parametrize(
    ("program", "loaded"),
    [
        ("", []),
        ("import rmgym.cli; rmgym.cli._app(['--help'])", []),
        (FIRST_STEP, ["numba", "pydantic"]),
    ],
)
def test_nothing_heavy_is_loaded_before_it_is_used(program, loaded):
    exec(FIRST_STEP, {"gymnasium": gymnasium})  # to compile would load more
    script = (
        f"import sys, gymnasium, rmgym\n{program}\nprint([x for x in {HEAVY} if x in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == f"{loaded}\n"


def test_the_top_of_the_package_has_its_names_and_subpackages():
    assert set(rmgym.__all__) <= set(dir(rmgym))
    assert rmgym.__getattr__("training").SB3VecEnv is SB3VecEnv
    assert not hasattr(rmgym, "evalute")
