"""The fixed benchmark: its scenarios by track, their tuned rivals, and their public data.

A suite is a built-in plan for `rmgym.sweep`. A track is a group of related scenarios that is ranked
together. A scenario's rivals are the tuned baselines that a user's agent is compared with.
"""

import hashlib
import tomllib
import zlib
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile, ZipFile

from rmgym.core import InputError, StrDict, error_context, unknown
from rmgym.system import read_bytes

SUITES = "suite-v3", "suite-v3-quick"

_FOLDER = Path(__file__).parent
# The quick suite plays one seed, and divides the number of episodes by this.
_QUICK_PARTS = 4
# The seeds of scenario number k start at _FIRST_SEED + k * _SEEDS_A_SCENARIO.
_FIRST_SEED = 200_000
_SEEDS_A_SCENARIO = 1000
_MOST_BYTES = 2**25
_SOURCES = {
    "topaloglu": "the 24 files rm_200_*.txt that H. Topaloglu publishes with his paper in"
    " Operations Research 57(3), 2009",
    "hotel": "hotel_bookings.csv, zipped or not: the one table of both hotels of Antonio,"
    " de Almeida and Nunes, doi:10.1016/j.dib.2018.11.126",
}


class Place(NamedTuple):
    """The settings that a suite fixes for one scenario. A user's own sweep has the defaults."""

    #: With None, the scenario's family of environments is its track.
    track: str | None = None
    #: What "baselines" stands for, with their options; None for all that apply.
    baselines: list[str] | None = None
    #: Added to each of the plan's seeds, so that no two scenarios share random draws.
    first_seed: int = 0
    #: The number of episodes, if it differs from the plan's.
    episodes: int | None = None
    #: The scenario on which an entry is trained, unless it names its own.
    train_on: str | None = None
    #: Its file in the folder of public data.
    data: str | None = None
    #: A rival that is optimal, though it knows no expected value to give as the bound.
    optimal: str | None = None
    #: The optimal policy's expected value, where that is known and no rival plays that policy.
    optimum: float | None = None
    #: A paper's bound and revenue.
    published: list[float] | None = None


class Suite(NamedTuple):
    """A plan's keys, with what the suite fixes for each scenario."""

    content: StrDict
    places: dict[str, Place] = {}
    #: The SHA-256 of each file of public data.
    digests: dict[str, str] = {}
    #: Why any track was left out.
    notes: list[str] = []

    def playable(self, tracks: list[str], folder: Any) -> "Suite":
        """Keep only these tracks (all, if empty), and drop scenarios whose data is missing."""
        known = [str(place.track) for place in self.places.values()]
        for track in set(tracks) - set(known):
            raise unknown("track", track, known)
        if not self.places:
            return self
        data = Path(folder) if folder else None
        if data and not data.is_dir():
            raise InputError(f"the public data should be a folder, which {data} is not")
        scenarios = {}
        notes = {}
        for label, place in self.places.items():
            scenario = self.content["scenarios"][label]
            if tracks and place.track not in tracks:
                continue
            if place.data is None:
                scenarios[label] = scenario
            elif data and (data / place.data).parent.is_dir():
                path = checked_file(data, place.data, self.digests[place.data])
                scenarios[label] = scenario | {"scenario": str(path)}
            else:
                how = _how_to_get(place.data)
                notes[place.track] = f"The track of {place.track} needs public data: {how}"
        if notes and (tracks or not scenarios):
            raise InputError(next(iter(notes.values())))
        return self._replace(
            content=self.content | {"scenarios": scenarios}, notes=[*notes.values()]
        )


def load_suite(name: str) -> Suite:
    """Read suite-v3.toml, whose scenarios stand under their tracks, and its rivals."""
    content, rivals = (
        tomllib.loads((_FOLDER / f"{stem}-v3.toml").read_text("utf-8"))
        for stem in ("suite", "rivals")
    )
    parts = 1
    if name.endswith("-quick"):
        parts = _QUICK_PARTS
        content["seeds"] = [0]
    shared = content.pop("shared")
    scenarios = {}
    places: dict[str, Place] = {}
    for track, members in content.pop("tracks").items():
        for label, given in members.items():
            table = shared.get(track, {}) | (
                {"scenario": given} if isinstance(given, str) else given
            )
            own = {key: table.pop(key) for key in Place._fields if key in table}
            own["episodes"] = own.get("episodes", content["episodes"]) // parts
            first_seed = _FIRST_SEED + _SEEDS_A_SCENARIO * len(places)
            baselines = rivals[own.get("train_on", label)]  # tuned where an entry is trained
            scenarios[label] = table
            places[label] = Place(track, baselines, first_seed, **own)
    digests = content.pop("digests")
    return Suite(content | {"scenarios": scenarios}, places, digests)


def suite_scenario(name: str, changes: StrDict) -> Any:
    """Return what one of the suite's scenarios is made from, or None if it has no such scenario.

    The suite's own changes to that are put into `changes`, and any folder of `data` is taken out.
    """
    suite = load_suite(SUITES[0])
    if name not in suite.places:
        return None
    track = str(suite.places[name].track)
    table = suite.playable([track], changes.pop("data", None)).content["scenarios"][name]
    if "scenario" not in table:
        return table
    # Changes apply in order. The user's go last, as one may be to an entry of the suite's table.
    merged = table | changes
    changes.clear()
    changes.update(merged)
    return changes.pop("scenario")


def checked_file(folder: Path, name: str, digest: str) -> Path:
    """Return a file of public data, or the zip that holds it, if it has this SHA-256."""
    plain = folder / name
    path = plain if plain.is_file() else folder / f"{name}.zip"
    if not path.is_file():
        raise InputError(f"{plain} is missing; {_how_to_get(name)}")
    with error_context(path):
        content = read_bytes(path, _MOST_BYTES) if path == plain else _unzipped(path)
        found = hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
        if found != digest:
            raise InputError(f"is not the suite's file: its SHA-256 is {found}, not {digest}")
    return path.resolve()


def _unzipped(path: Path) -> bytes:
    try:
        with ZipFile(path) as archive, archive.open(path.stem) as member:
            return member.read(_MOST_BYTES)
    except (BadZipFile, EOFError, KeyError, OSError, RuntimeError, zlib.error):
        raise InputError(f"is not a zip from which {path.stem} can be read") from None


def _how_to_get(name: str) -> str:
    folder = name.partition("/")[0]
    how = "pass --data DATA to a sweep, or set data=DATA on one scenario"
    return f"put in DATA/{folder} {_SOURCES[folder]}; then {how}"
