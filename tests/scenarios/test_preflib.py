"""PrefLib files as scenarios."""

import json

import pytest

import rmgym
from rmgym.scenarios import load_scenario

CURRENT = """# TITLE: Café: rooms
# DATA TYPE: soi
# NUMBER ALTERNATIVES: 4
# NUMBER VOTERS: 4
# ALTERNATIVE NAME 1: Attic
# ALTERNATIVE NAME 2: Basement
# ALTERNATIVE NAME 3: Corner: east, top
# ALTERNATIVE NAME 4: Den
2: 3,1
1: 2, 3, 1
1: 1
"""
LEGACY = "4\n0,Attic\n1,Basement\n2,Corner: east, top\n3,Den\n4,4,3\n2,2,0\n1,1,2,0\n1,0\n"
EXPECTED = {"kind": "fixed", "rankings": [[2, 0], [2, 0], [1, 2, 0], [0]], "objects": 4}
EXPECTED |= {"names": ["Attic", "Basement", "Corner: east, top", "Den"]}


def preferences_in(folder, content):
    (folder / "a.soi").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(folder / "a.soi").to_dict()["preferences"]


@pytest.mark.parametrize(
    "content",
    [
        CURRENT,
        LEGACY,
        CURRENT.replace("\n", " \r\n\r\n"),
        CURRENT.replace("\n", "\r"),
        LEGACY.encode("utf-8-sig"),
    ],
)
def test_both_formats_as_people_save_them(tmp_path, content):
    assert preferences_in(tmp_path, content) == EXPECTED


def test_a_scenario_file_can_name_one(tmp_path):
    (tmp_path / "a.soi").write_text(CURRENT, "utf-8")
    content = {"env": "OnlineAllocation", "preferences": {"kind": "fixed", "file": "a.soi"}}
    (tmp_path / "s.json").write_text(json.dumps(content))
    named = load_scenario(tmp_path / "s.json").to_dict()
    assert named["preferences"] == EXPECTED
    assert named == load_scenario(tmp_path / "a.soi", {"env": "OnlineAllocation"}).to_dict()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CURRENT.replace("2, 3, 1", "2,{3,1}"), r"line 10: \{3,1\} is a tie"),
        (CURRENT.replace("2, 3, 1", "2,3,2"), "line 10: alternative 2 is ranked twice"),
        (CURRENT.replace("2, 3, 1", "2,0"), "line 10: alternative 0 is not among"),
        (CURRENT.replace("2, 3, 1", "2,x"), "line 10: expected a whole number, found 'x'"),
        (CURRENT.removesuffix("1: 1\n"), "declares 4 voters but has 3"),
        (CURRENT.replace("soi", "soc"), "line 9: ranks 2 of 4 alternatives"),
        (CURRENT.replace("2: 3", "99999999999: 3"), "too many agents"),
        (LEGACY.removesuffix("1,0\n"), "declares 4 voters but has 3"),
        (LEGACY[:20], "the file ends before"),
        ("1: 1,2\n", "NUMBER ALTERNATIVES"),
    ],
)
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(rmgym.InputError, match=message):
        preferences_in(tmp_path, content)


@pytest.mark.parametrize("env", ["TradingCycles", "OnlineAllocation"])
@pytest.mark.parametrize(
    ("name", "best"), [("00038-00000001.soi", 30.6), ("00038-00000002.soi", 33.6)]
)
def test_the_project_bids(run_cli, public_data, env, name, best):
    flags = "--episodes", 3, "--json", "--set", f"env={env}"
    assert (
        json.loads(run_cli("evaluate", public_data / "preflib" / name, *flags)[1])["hindsight"]
        == [best] * 3
    )


@pytest.mark.parametrize("name", ["00012-00000001.soc", "00038-00000001.soi"])
def test_a_legacy_file_gives_its_twins_results(public_data, name):
    current, legacy = (public_data / "preflib" / folder / name for folder in ("", "legacy"))
    assert rmgym.evaluate(current, None, 5).to_json() == rmgym.evaluate(legacy, None, 5).to_json()


def test_another_encoding_is_read_once_it_is_set(tmp_path):
    (tmp_path / "a.soi").write_text(CURRENT, "utf-16")
    market = {"env": "TradingCycles", "preferences": {"kind": "fixed", "file": tmp_path / "a.soi"}}
    with pytest.raises(rmgym.InputError, match="set `encoding`"):
        load_scenario(market)
    scenario = load_scenario(market, {"preferences.encoding": "utf-16"})
    assert scenario.to_dict()["preferences"] == EXPECTED
