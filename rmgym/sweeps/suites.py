"""The fixed suites: plans whose baselines are fixed too."""

from pathlib import Path
from typing import Any, NamedTuple

from rmgym.core.files import parse_toml, read_text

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


class Place(NamedTuple):
    """A scenario's place in a suite that has tracks."""

    track: str
    #: What "baselines" stands for, with their tuned options.
    rivals: list[str]
    #: Is added to each of the plan's seeds, so that no two scenarios share their luck.
    first_seed: int


class Suite(NamedTuple):
    content: dict[str, Any]
    baselines: list[str] | None = None
    places: dict[str, Place] = {}


def load_suite(name: str) -> Suite:
    content = parse_toml(read_text(SUITES[name])) | _CHANGES.get(name, {})
    if "tracks" not in content:
        return Suite(content, _V1_BASELINES.split())
    rivals = parse_toml(read_text(_FOLDER / "rivals-v2.toml"))
    scenarios: dict[str, Any] = {}
    places: dict[str, Place] = {}
    for track, members in content.pop("tracks").items():
        for label, scenario in members.items():
            first_seed = _FIRST_SEED + _SEEDS_A_SCENARIO * len(places)
            scenarios[label], places[label] = scenario, Place(track, rivals[label], first_seed)
    return Suite(content | {"scenarios": scenarios}, places=places)
