"""The rules of the layout that import-linter's contracts do not cover."""

import inspect
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp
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
        elif not issubclass(value, Exception):
            methods = inspect.getmembers(value, inspect.isroutine)
            yield from (m for key, m in methods if not key.startswith("_") and key in vars(value))


@pytest.mark.parametrize("function", [*public_callables()], ids=lambda f: f.__qualname__)
def test_a_public_docstring_gives_every_argument(function):
    given = re.findall(r"^ +\**(\w+):", inspect.getdoc(function), re.MULTILINE)
    assert set(inspect.signature(function).parameters) - {"self"} <= set(given)
