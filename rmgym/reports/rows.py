"""A report with a row for each agent and episode, and saving it as its file's suffix asks."""

import csv
import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rmgym.core import InputError
from rmgym.reports.figures import Figures
from rmgym.system import write_whole

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".html", ".json", ".csv")

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def data_frame(report: Figures) -> "pd.DataFrame":
    import pandas as pd

    names = {} if report.episode_names is None else {"name": report.episode_names}
    names |= {} if report.instances is None else {"instance": report.instances}
    frames = [
        pd.DataFrame(
            {"agent": label, "episode": np.arange(len(report.hindsight))}
            | names
            | {"hindsight": report.hindsight, "value": result.value, "regret": result.regret}
            | {f"regret_from_{_word(kind)}": part for kind, part in result.regret_from.items()}
            | {key: each for key, each in result.outcomes.items() if each.ndim == 1}
        )
        for label, result in report.results.items()
    ]
    return pd.concat(frames, ignore_index=True)


def as_csv(frame: "pd.DataFrame", *text_columns: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    for column in set(text_columns) & set(frame):
        frame[column] = list(map(_as_text, frame[column]))
    frame = frame.rename(columns=_as_text)
    return frame.to_csv(index=False, lineterminator="\r\n", quoting=csv.QUOTE_NONNUMERIC)


def all_as_csv(frame: "pd.DataFrame") -> str:
    return as_csv(frame, *(str(name) for name in frame if isinstance(frame[name].iloc[0], str)))


def _as_text(text: str) -> str:
    return f"'{text}" if text.lstrip(" ").startswith(_STARTS_A_FORMULA) else text


def _word(kind: str) -> str:
    return kind.replace("'", "").replace(" ", "_")


def refuse_scenario_file(path: Path) -> None:
    """Keep a report from replacing a scenario file, even one that was not read."""
    content = {}
    with suppress(OSError, ValueError, TypeError):
        content = dict(json.loads(path.read_bytes()))
    if "format" not in content and any(key in content for key in ("env", "generator", "instances")):
        raise InputError(f"{path} holds a scenario, so a report may not write over it")


def save_by_suffix(
    path: str | os.PathLike[str],
    to_html: Callable[[], str],
    to_json: Callable[[], str],
    to_frame: Callable[[], "pd.DataFrame"],
) -> None:
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise InputError(f"{path} should end in {', '.join(SUFFIXES)}")
    refuse_scenario_file(Path(path))
    writers = to_html, to_json, lambda: all_as_csv(to_frame())
    write_text(path, writers[SUFFIXES.index(suffix)]())


def write_text(path: str | os.PathLike[str], text: str) -> None:
    # Excel reads a CSV file as Unicode only if it has the mark.
    encoding = "utf-8-sig" if Path(path).suffix.lower() == ".csv" else "utf-8"
    write_whole(Path(path), text.encode(encoding, "backslashreplace"))
