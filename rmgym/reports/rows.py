"""A report with a row for each agent and episode."""

import csv
from typing import TYPE_CHECKING

import numpy as np

from rmgym.reports.figures import Figures

if TYPE_CHECKING:
    import pandas as pd

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def data_frame(report: Figures) -> "pd.DataFrame":
    import pandas as pd

    names = {} if report.episode_names is None else {"name": report.episode_names}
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


def csv_text(report: Figures) -> str:
    return all_as_csv(data_frame(report))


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
