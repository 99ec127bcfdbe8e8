"""What was decided, in the user's own terms: each request of a log, or who gets which object."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rmgym.core import Bools, InputError, Requests
from rmgym.reports.figures import Figures
from rmgym.reports.result import first_matching

if TYPE_CHECKING:
    import pandas as pd

_FLAGS = ("in_hindsight", "first_come")


def decisions_frame(report: Figures) -> "pd.DataFrame":
    import pandas as pd

    if report.requests is not None:
        facts, by_agent = _of_requests(report, report.requests)
    elif first_matching(report[report.best]):
        facts, by_agent = _of_matching(report)
    else:
        raise InputError("decisions are listed for booking logs and for allocation")
    named = {
        f"agent {label}" if label in facts else label: each for label, each in by_agent.items()
    }
    return pd.DataFrame(facts | named)


def _of_requests(report: Figures, requests: Requests) -> tuple[dict[str, Any], dict[str, Any]]:
    def words(accepted: Bools | None) -> Any:
        return None if accepted is None else np.where(accepted, "accept", "reject")

    episodes = np.array(report.episode_names or range(len(report.hindsight)))
    facts = {"line": requests.line, "episode": episodes.repeat(requests.counts)}
    facts |= {
        "fare": requests.fare,
        "units": requests.units,
        "hindsight": words(requests.in_hindsight),
    }
    return facts, {label: words(report[label].accepted) for label in report}


def _of_matching(report: Figures) -> tuple[dict[str, Any], dict[str, Any]]:
    """A list of who gets what is one draw of each mechanism's lottery: the first episode."""
    told = report.scenario["preferences"]
    names = dict(enumerate(told.get("names", []))) | {-1: ""}
    matchings = {label: first_matching(report[label]) for label in report}
    people = told.get("people") or range(len(matchings[report.best]))
    by_agent = {label: [names.get(k, str(k)) for k in got] for label, got in matchings.items()}
    return {"person": list(people)}, by_agent


def as_bits(flags: Bools) -> str:
    """In JSON a list of flags is one string of 0 and 1."""
    return (flags.astype(np.uint8) + ord("0")).tobytes().decode()


def from_bits(text: str) -> Bools:
    return np.asarray(np.frombuffer(text.encode(), np.uint8) == ord("1"))


def requests_to_json(requests: Requests) -> dict[str, Any]:
    fields = requests._asdict().items()
    return {k: as_bits(each) if k in _FLAGS else np.asarray(each).tolist() for k, each in fields}


def requests_from_json(content: dict[str, Any]) -> Requests:
    arrays: dict[str, Any] = {
        k: from_bits(each) if k in _FLAGS else np.array(each) for k, each in content.items()
    }
    return Requests(**arrays)._replace(are_stays=bool(content["are_stays"]))
