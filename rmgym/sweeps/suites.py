"""A suite: a plan with each scenario's baselines and seeds. A user's own plan fixes neither."""

from pathlib import Path
from typing import Any, NamedTuple

from rmgym.inputs.errors import unknown
from rmgym.system.files import parse_toml, read_text

_FOLDER = Path(__file__).parent

SUITES = {path.stem: path for path in sorted(_FOLDER.glob("suite-*.toml"))}
SUITES["suite-v2-quick"] = SUITES["suite-v2"]

_CHANGES: dict[str, dict[str, Any]] = {"suite-v2-quick": {"seeds": [0], "episodes": 250}}

# A suite's scores are measured against its best baseline, so later baselines stay out of it.
_V1_BASELINES = (
    "apx arm ball-queyranne ball-queyranne-dynamic bayes dlp dp emsr-a emsr-b fcfs follow-leader fr"
    " frt hedge inheritance-trees ir irt lagrangian max-welfare opt partitioned perturbed-leader"
    " plan-ahead quantile random random-endowment random-priority regret-parity rlp robinson rsdig"
    " serial-dictatorship spa trn wgttc"
)
_FIRST_SEED, _SEEDS_A_SCENARIO = 100_000, 1000

_STRONGER_THAN_V2 = {
    "hub-4": "mean-field",
    "hub-4-uncertain": "mean-field",
    "overbooked-triangle": "dp",
    "small-network": "rlp",
    "price-mixture": "dp",
    "seasonal": "kalman:jumps=true",
    "switching": "kalman:jumps=true",
    "tenants": "max-welfare:search=true",
}


def stronger_rivals(suite: str) -> dict[str, str]:
    """Return, by scenario, a policy that is known to beat all of the suite's fixed baselines."""
    return _STRONGER_THAN_V2 if suite.startswith("suite-v2") else {}


class Place(NamedTuple):
    """A scenario's place in a suite."""

    #: With None, scenarios are grouped by family, and no exact values are used.
    track: str | None = None
    #: What "baselines" stands for, with their options; None for all that apply.
    baselines: list[str] | None = None
    #: Is added to each of the plan's seeds, so that no two scenarios share their luck.
    first_seed: int = 0


class Suite(NamedTuple):
    content: dict[str, Any]
    places: dict[str, Place] = {}
    #: That of any scenario which has none of its own.
    usual_place: Place = Place()

    def only(self, track: str | None) -> "Suite":
        """Return one track's scenarios, with the seeds that they have in the whole."""
        if track is None:
            return self
        if track not in (tracks := [str(place.track) for place in self.places.values()]):
            raise unknown("track", track, tracks)
        scenarios = self.content["scenarios"].items()
        own = {label: each for label, each in scenarios if self.places[label].track == track}
        return self._replace(content=self.content | {"scenarios": own})


def load_suite(name: str) -> Suite:
    content = parse_toml(read_text(SUITES[name])) | _CHANGES.get(name, {})
    if "tracks" not in content:
        return Suite(content, usual_place=Place(baselines=_V1_BASELINES.split()))
    rivals = parse_toml(read_text(_FOLDER / "rivals-v2.toml"))
    scenarios: dict[str, Any] = {}
    places: dict[str, Place] = {}
    for track, members in content.pop("tracks").items():
        for label, scenario in members.items():
            first_seed = _FIRST_SEED + _SEEDS_A_SCENARIO * len(places)
            scenarios[label], places[label] = scenario, Place(track, rivals[label], first_seed)
    return Suite(content | {"scenarios": scenarios}, places)
