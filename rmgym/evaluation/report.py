"""The result of an evaluation, and its JSON form."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rmgym.core.arrays import Array, Floats
from rmgym.core.errors import InputError, unknown
from rmgym.core.files import parse_json
from rmgym.core.formats import check_header, header
from rmgym.core.statistics import Estimate, estimate
from rmgym.evaluation.summary import Summary, summarise
from rmgym.evaluation.table import report_text

_VERSION = 1
# The fields that JSON holds just as they are.
_PLAIN_IN_REPORT = (
    "name",
    "seed",
    "versions",
    "left_out",
    "notes",
    "scenario",
    "exact_hindsight",
    "hindsight_is_bound",
    "bounds",
)
_PLAIN_IN_RESULT = ("knows", "exact_value", "exact_regret", "limits")


@dataclass(frozen=True, eq=False)
class Result:
    """One agent's figures, an entry an episode."""

    knows: str
    value: Floats
    regret: Floats
    #: Regret by kind of decision. The parts add up to `regret`.
    regret_from: dict[str, Floats]
    #: Expectations with no sampling error, where they could be had.
    exact_value: float | None
    exact_regret: float | None
    #: The agent's limits, if it is a set of them.
    limits: dict[str, Any] | None
    #: What else the game says of each episode, such as the matching.
    outcomes: dict[str, Array]


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Every agent's results on the same episodes. `report[label]` gives one agent's."""

    name: str
    #: What a scenario file for these episodes would hold.
    scenario: dict[str, Any]
    seed: int
    hindsight: Floats
    results: dict[str, Result]
    exact_hindsight: float | None
    #: Whether no agent can beat hindsight.
    hindsight_is_bound: bool
    #: Other upper bounds on any policy's expected value, by name.
    bounds: dict[str, float]
    #: Baselines that were not run, and why.
    left_out: dict[str, str]
    notes: list[str]
    versions: dict[str, str]

    def __getitem__(self, label: str) -> Result:
        if label not in self.results:
            raise KeyError(str(unknown("agent", label, self.results)))
        return self.results[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return report_text(self)

    @cached_property
    def best(self) -> str:
        """The label of the agent with the least mean regret; the first, if several tie."""
        return min(self.results, key=lambda label: estimate(self[label].regret).mean)

    @cached_property
    def _expected_hindsight(self) -> float:
        return self.exact_hindsight or estimate(self.hindsight).mean

    @cached_property
    def tightest_bound(self) -> float | None:
        """The least of `bounds`, unless hindsight is lower still."""
        hindsight = self._expected_hindsight
        return min((bound for bound in self.bounds.values() if bound <= hindsight), default=None)

    def summary(self, label: str) -> Summary:
        """Return the figures that the table shows for one agent."""
        return summarise(self, self[label])

    def difference(self, label: str, other: str) -> Estimate:
        """Return how much more the first agent earns than the second, paired by episode."""
        return estimate(self[label].value - self[other].value)

    def to_json(self) -> str:
        agents = [
            {
                "label": label,
                **{key: getattr(result, key) for key in _PLAIN_IN_RESULT},
                "summary": _spelt_out(asdict(self.summary(label))),
                "value": result.value.tolist(),
                "regret": result.regret.tolist(),
                "regret_from": {kind: part.tolist() for kind, part in result.regret_from.items()},
                "outcomes": {name: each.tolist() for name, each in result.outcomes.items()},
            }
            for label, result in self.results.items()
        ]
        content = header("report", _VERSION) | {
            **{key: getattr(self, key) for key in _PLAIN_IN_REPORT},
            "episodes": len(self.hindsight),
            "best": self.best,
            "hindsight": self.hindsight.tolist(),
            "agents": agents,
        }
        return json.dumps(content, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> "Report":
        """Return the report that `to_json` wrote, in this release or an earlier one."""
        content = parse_json(text)
        check_header(content, "report", _VERSION)
        try:
            results = {agent["label"]: _result(agent) for agent in content["agents"]}
            kept = {key: content[key] for key in _PLAIN_IN_REPORT}
            return cls(**kept, hindsight=np.array(content["hindsight"], float), results=results)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"the report is damaged: {error!r}") from None


def _result(agent: dict[str, Any]) -> Result:
    return Result(
        **{key: agent[key] for key in _PLAIN_IN_RESULT},
        value=np.array(agent["value"], float),
        regret=np.array(agent["regret"], float),
        regret_from={kind: np.array(part, float) for kind, part in agent["regret_from"].items()},
        outcomes={name: np.array(each) for name, each in agent["outcomes"].items()},
    )


def _spelt_out(figures: Any) -> Any:
    if isinstance(figures, Estimate):
        return figures._asdict()
    if isinstance(figures, dict):
        return {key: _spelt_out(figure) for key, figure in figures.items()}
    return figures
