"""A suite: a plan with each scenario's baselines and seeds. A user's own plan fixes neither."""

from pathlib import Path
from typing import Any, NamedTuple

from rmgym.core import InputError, unknown
from rmgym.sweeps.public_data import checked_file, how_to_get
from rmgym.system import parse_toml, read_text

_FOLDER = Path(__file__).parent

SUITES = {path.stem: path for path in sorted(_FOLDER.glob("suite-*.toml"))}
SUITES |= {f"{name}-quick": SUITES[name] for name in ("suite-v2", "suite-v3")}

# A quick suite plays one seed, and the first of so many parts of its episodes.
_QUICK_PARTS = 4

# A suite's scores are measured against its best baseline, so later baselines stay out of it.
_V1_BASELINES = (
    "apx arm ball-queyranne ball-queyranne-dynamic bayes dlp dp emsr-a emsr-b fcfs follow-leader fr"
    " frt hedge inheritance-trees ir irt lagrangian max-welfare opt partitioned perturbed-leader"
    " plan-ahead quantile random random-endowment random-priority regret-parity rlp robinson rsdig"
    " serial-dictatorship spa trn wgttc"
)
_FIRST_SEEDS = {"v2": 100_000, "v3": 200_000}
_SEEDS_A_SCENARIO = 1000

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
    #: In place of the suite's.
    episodes: int | None = None
    #: The scenario on which an entry is trained, unless it names its own.
    train_on: str | None = None
    #: Its file in the folder of public data.
    data: str | None = None
    #: A rival that is optimal, though it knows no expected value to give as the bound.
    optimal: str | None = None
    #: A paper's bound and revenue. Such scenarios share one verdict in their track.
    published: list[float] | None = None


class Rules(NamedTuple):
    """What a board needs of its suite. A sweep stores them, and so stands alone."""

    #: How many an entry can get in the whole suite.
    verdicts: int
    #: By scenario, as in its Place.
    optimal: dict[str, str]
    published: dict[str, list[float]]
    #: By track and entry.
    trained_on: dict[str, dict[str, str]]
    #: Why any track was left out.
    notes: list[str]


class Suite(NamedTuple):
    content: dict[str, Any]
    places: dict[str, Place] = {}
    #: That of any scenario which has none of its own.
    usual_place: Place = Place()
    #: How many verdicts an entry can get. With 0 each stands alone, as before suite-v3.
    verdicts: int = 0
    #: Those of the public data's files.
    digests: dict[str, str] = {}

    def only(self, track: str | None) -> "Suite":
        """Return one track's scenarios, with the seeds that they have in the whole."""
        if track is None:
            return self
        if track not in (tracks := [str(place.track) for place in self.places.values()]):
            raise unknown("track", track, tracks)
        scenarios = self.content["scenarios"].items()
        own = {label: each for label, each in scenarios if self.places[label].track == track}
        return self._replace(content=self.content | {"scenarios": own})

    def with_data(self, folder: Path | None) -> tuple["Suite", list[str]]:
        """Return the scenarios that can be played, and a note on each track that cannot."""
        if folder is not None and not folder.is_dir():
            raise InputError(f"the public data should be a folder, which {folder} is not")
        scenarios = {}
        notes = []
        for label, scenario in self.content["scenarios"].items():
            track = self.places[label].track
            name = self.places[label].data
            if name is None:
                scenarios[label] = scenario
            elif folder is None or not (folder / name).parent.is_dir():
                notes.append(f"The track of {track} needs public data: {how_to_get(name)}")
            else:
                path = checked_file(folder, name, self.digests[name])
                scenarios[label] = scenario | {"scenario": str(path)}
        if not scenarios:
            raise InputError(notes[0])
        return self._replace(content=self.content | {"scenarios": scenarios}), list(
            dict.fromkeys(notes)
        )


def load_suite(name: str) -> Suite:
    content = parse_toml(read_text(SUITES[name]))
    version = name.split("-")[1]
    if "tracks" not in content:
        return Suite(content, usual_place=Place(baselines=_V1_BASELINES.split()))
    parts = 1
    if name.endswith("-quick"):
        parts = _QUICK_PARTS
        content |= {"seeds": [0], "episodes": content["episodes"] // parts}
    rivals = parse_toml(read_text(_FOLDER / f"rivals-{version}.toml"))
    shared = content.pop("shared", {})
    digests = content.pop("digests", {})
    scenarios: dict[str, Any] = {}
    places: dict[str, Place] = {}
    for track, members in content.pop("tracks").items():
        for label, given in members.items():
            table = shared.get(track, {}) | (
                {"scenario": given} if isinstance(given, str) else given
            )
            own = {key: table.pop(key) for key in Place._fields if key in table}
            if "episodes" in own:
                own["episodes"] //= parts
            first_seed = _FIRST_SEEDS[version] + _SEEDS_A_SCENARIO * len(places)
            baselines = rivals[own.get("train_on", label)]  # tuned where an entry is trained
            scenarios[label] = table
            places[label] = Place(track, baselines, first_seed, **own)
    judged = {place.track if place.published else label for label, place in places.items()}
    verdicts = 0 if version == "v2" else len(judged)
    return Suite(content | {"scenarios": scenarios}, places, verdicts=verdicts, digests=digests)
