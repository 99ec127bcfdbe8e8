"""Agents written as text: `dlp:solves=20`, or several with commas between."""

import inspect
import json
import re
from collections.abc import Callable
from typing import Any, get_type_hints

from pydantic import PydanticSchemaGenerationError, TypeAdapter, ValidationError

from rmgym.core import InputError, StrDict, describe, is_array, plain, unknown

# Matches the "key=" at the start of an option.
_OPTION = re.compile(r"\s*[\w-]+\s*=")


def split_agents(text: str) -> list[str]:
    """Split at commas, but keep a `key=value` with the agent before it."""
    agents: list[str] = []
    for piece in split_outside_brackets(text, ","):
        if agents and _OPTION.match(piece):
            agents[-1] += f",{piece}"
        elif piece:
            agents.append(piece)
    return agents


def split_options(spec: str) -> tuple[str, StrDict]:
    """Return the name before the first `key=value`, and the options from there on."""
    start = re.search(r":\s*[\w-]+\s*=", spec)
    if start is None:
        return spec.strip(), {}
    options: StrDict = {}
    for piece in split_outside_brackets(spec[start.start() + 1 :], ",:"):
        key, equals, value = piece.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or key in options:
            raise InputError(f"{spec}: give each option once, as key=value")
        options[key] = parse_value(value)
    return spec[: start.start()].strip(), options


def parse_value(text: str) -> Any:
    """Read JSON, or a number as Python writes it; anything else is a word."""
    text = text.strip()
    for parse in (json.loads, int, float):
        try:
            return parse({"True": "true", "False": "false"}.get(text, text))
        except (ValueError, RecursionError):
            continue
    return text


def checked_options(factory: Callable[..., Any], options: StrDict) -> StrDict:
    """Validate options against the parameters that `factory` has after the problem."""
    _, *parameters = inspect.signature(factory).parameters.values()
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in options:
            raise InputError(f"option {name} is missing")
    if not options:
        return {}
    function = factory.__init__ if isinstance(factory, type) else factory  # type: ignore[misc]
    hints = get_type_hints(function, include_extras=True)
    checked = {}
    for key, value in options.items():
        if key not in named and len(named) == len(parameters):
            raise unknown("option", key, named)
        try:
            checked[key] = _validated(value, hints.get(key, Any))
        except ValidationError as error:
            raise InputError(describe(error, key)) from None
    return checked


def _validated(value: Any, hint: Any) -> Any:
    """Validate one option. An array becomes a list only if the annotation asks for plain data."""
    try:
        adapter = TypeAdapter(hint)
    except PydanticSchemaGenerationError:  # a class of the user's, or an array
        return value
    return adapter.validate_python(plain(value) if is_array(value) and hint is not Any else value)


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """Split text at any of the separators, but not inside [...] or {...}."""
    pieces = [""]
    depth = 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character in separators and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += character
    return [piece.strip() for piece in pieces]
