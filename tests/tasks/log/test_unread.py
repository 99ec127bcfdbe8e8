"""Logs with a known meaning, under headings that say nothing: none is read wrongly in silence."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import ROOT

import rmgym
from rmgym.cli.shared import changes_from
from rmgym.scenarios import load_scenario

KINDS = "place", "currency", "status", "units", "key"
START, DAY = np.datetime64("2030-05-06"), np.timedelta64(1, "D")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def nonsense(rng, count):
    return ["".join(rng.choice([*"bdgjkqvwxz"], 7)) for _ in range(count)]


def invented(rng, are_stays, capacity=None):
    """With a capacity, it has only the bookings that a seller could have taken."""
    count = int(rng.integers(40, 150))
    first = rng.integers(28 if are_stays else 8, size=count)
    nights = rng.integers(1, 6, count) if are_stays else np.ones(count, int)
    log = pd.DataFrame({"first": first, "nights": nights, "units": 1})
    log["booked"] = first - rng.integers(90, size=count)
    log["rate"] = np.round(rng.lognormal(4.6, 0.3, count), rng.choice([0, 2]))
    held, taken = np.zeros(40), []
    for row in log.sort_values("booked").itertuples():
        if (held[row.first : row.first + row.nights] < (capacity or np.inf)).all():
            held[row.first : row.first + row.nights] += 1
            taken.append(row.Index)
    return log.loc[sorted(taken)]


def harmless(rng, log):
    count = len(log)
    choices = [
        lambda: rng.choice(nonsense(rng, rng.integers(2, 7)), count),
        lambda: rng.choice([*nonsense(rng, 2), ""], count, p=[0.2, 0.1, 0.7]),
        lambda: nonsense(rng, count),
        lambda: 1000 + rng.permutation(count),
        lambda: rng.integers(10**7, 10**8, count),
        lambda: rng.integers(18, 80, count),
        lambda: rng.integers(2, size=count),
        lambda: rng.integers(1, 4, count),
        lambda: rng.choice([1, 2, 3, 4], count, p=[0.2, 0.6, 0.1, 0.1]),
        lambda: START - DAY * rng.integers(7000, 25_000, count),
        lambda: START + DAY * (log["booked"].to_numpy() + rng.integers(3, size=count)),
    ]
    return choices[rng.integers(len(choices))]()


def with_a_column(rng, kind, are_stays, capacity):
    """Return the rows of a file, with `odd` the column in question, and the bookings it means."""
    log, words = invented(rng, are_stays), nonsense(rng, 4)
    count = len(log)
    if kind == "place":
        names = words[: rng.integers(2, 5)]
        log = pd.concat([invented(rng, are_stays, capacity).assign(odd=name) for name in names])
        return log, log.assign(place=log["odd"])
    if kind == "currency":
        is_other = rng.random(count) < rng.uniform(0.1, 0.35)
        rate = log["rate"] * np.where(is_other, rng.choice([11, 25, 150, 1500]), 1)
        codes = rng.choice([words[:2], ["978", "392"]])
        return log.assign(odd=codes[1 * is_other], rate=rate), log[~is_other]
    if kind == "status":
        is_gone = rng.random(count) < rng.uniform(0.15, 0.35)
        dated = START + DAY * ((log["booked"] + log["first"]) // 2).to_numpy()
        signs = [
            np.where(is_gone, 0, rng.integers(10, 50, count)),
            np.where(is_gone, "", nonsense(rng, count)),
            np.where(is_gone, dated.astype(str), ""),
            np.where(is_gone, dated, START + DAY * (log["first"] + log["nights"]).to_numpy()),
        ]
        status = np.array(words)[1 * is_gone]
        return log.assign(odd=status, sign=signs[rng.integers(len(signs))]), log[~is_gone]
    if kind == "units":
        log["odd"] = log["units"] = rng.choice([1, 2, 3], count, p=[0.5, 0.3, 0.2])
    elif kind == "key":
        log["odd"] = [f"{words[0]}-{k}" for k in range(count)] if count % 2 else 5000 + log.index
        return pd.concat([log, log.sample(frac=0.15, random_state=rng)]), log
    else:
        log["odd"] = harmless(rng, log)
    return log, log


def written(log, are_stays, has_end=True, is_nightly=False):
    first = START + DAY * log["first"].to_numpy()
    cells = {
        "booked": START + DAY * log["booked"].to_numpy(),
        "arrival" if are_stays else "departure": first,
    }
    if are_stays:
        cells |= (
            {"departure": first + log["nights"].to_numpy()}
            if has_end
            else {"nights": log["nights"]}
        )
    total = log["rate"] * log["units"] * (1 if is_nightly else log["nights"])
    return pd.DataFrame(
        {key: np.asarray(each) for key, each in cells.items()}
        | {"total": total.round(2).to_numpy()}
    )


def earned(scenario):
    report = rmgym.evaluate(scenario, "fcfs")
    return pytest.approx((report.hindsight.sum(), report["fcfs"].value.sum()), rel=0.002)


def flags_in(text):
    words = shlex.split(text)
    return changes_from([words[k + 1] for k, word in enumerate(words) if word == "--set"])


def followed(changes, are_stays):
    """Run what each refusal offers first, for rows of this kind. Return the messages too."""
    messages = []
    for _ in range(3):
        try:
            return load_scenario("log.csv", changes), changes, messages
        except rmgym.InputError as error:
            messages.append(text := str(error))
            offer = text.partition("rows are stays" if are_stays else "rows are departures")[2]
            changes = flags_in((offer or text).split("rmgym evaluate")[1].splitlines()[0])
    raise AssertionError(messages)


def play(seed, kind):
    """Return whether the odd column was asked about, once the right value has been reached."""
    rng = np.random.default_rng(seed)
    are_stays, capacity = bool(rng.integers(3)), int(rng.integers(1 + 2 * (kind == "units"), 5))
    log, meant = with_a_column(rng, kind, are_stays, capacity)
    plain = written(meant, are_stays).assign(units=meant["units"].to_numpy())
    plain.assign(**({"hotel": meant["place"].to_numpy()} if kind == "place" else {})).to_csv(
        "meant.csv", index=False
    )

    has_end = kind == "units" or bool(rng.integers(2))
    is_nightly = has_end and kind != "units" and bool(rng.integers(2))
    table = written(log, are_stays, has_end, is_nightly)
    table = table.assign(**{key: log[key].to_numpy() for key in ("odd", "sign") if key in log})
    names = dict(zip(table, nonsense(rng, table.shape[1]), strict=True))
    table[rng.permutation(list(table))].rename(columns=names).to_csv("log.csv", index=False)

    scenario, changes, messages = followed({"capacity": capacity}, are_stays)
    warnings = [each for each in scenario.task.notes if each.startswith("Warning")]
    asked = [each for each in warnings + messages[1:] if repr(names["odd"]) in each]
    if kind != "harmless" and asked and asked[0] in warnings:
        remedy = asked[0].partition("; otherwise")[0].rpartition(", add ")[2]
        scenario = followed(changes | flags_in(remedy), are_stays)[0]
    right = earned(load_scenario("meant.csv", {"capacity": capacity}))
    assert earned(scenario).expected == right, (seed, changes, warnings, names)
    return bool(asked)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_column_is_asked_about_and_then_read_rightly(kind):
    assert sum(play(seed, kind) for seed in range(12)) >= 11


def test_harmless_columns_are_seldom_asked_about():
    assert np.mean([play(seed, "harmless") for seed in range(44)]) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS, "harmless"])
def test_the_same_on_many_more(kind):
    share = np.mean([play(seed, kind) for seed in range(100, 200)])
    assert share < 0.05 if kind == "harmless" else share > 0.95


# One room. Each stay overlaps the next: hindsight takes the 300 and the 280, and fcfs the others.
STAYS = """booked,arrival,departure,total
2030-02-01,2030-05-06,2030-05-08,190
2030-02-13,2030-05-07,2030-05-10,300
2030-02-15,2030-05-09,2030-05-11,210
2030-02-20,2030-05-10,2030-05-13,280
"""


def saved(text, capacity=1, **more):
    header, *rows = text.splitlines()
    columns = [[name, *map(str, cells)] for name, cells in more.items()]
    lines = map(",".join, zip([header, *rows], *columns, strict=True))
    Path("log.csv").write_text("\n".join(lines), "utf-8")
    return {"capacity": capacity}


def warned(changes):
    notes = load_scenario("log.csv", changes).task.notes
    return [each for each in notes if each.startswith("Warning")]


def settled(changes, column):
    """Return what is earned with each of the two flags that the one warning offers."""
    (warning,) = warned(changes)
    assert repr(column) in warning
    both = [
        changes | flags_in(each.rpartition(" add ")[2]) for each in warning.split("; otherwise")
    ]
    assert not any(map(warned, both))
    return [earned(load_scenario("log.csv", each)).expected for each in both]


@pytest.mark.parametrize(
    ("column", "cells", "then"),
    [
        ("statut", ["Confirmée", "Annulée", "Confirmée", "Confirmée"], (470, 400)),
        ("estado", ["Activa", "Cancelada", "Activa", "Activa"], (470, 400)),
        ("Buchungsstand", ["Fest", "Storniert", "Fest", "Fest"], (470, 400)),
        ("currency", [978, 978, 978, 826], (400, 400)),
    ],
)
def test_a_few_rows_are_enough_where_their_words_tell(column, cells, then):
    assert settled(saved(STAYS, **{column: cells}), column) == [then, (580, 400)]


@pytest.mark.parametrize("column", ["apartment", "room_type", "event"])
def test_three_flats_that_are_never_let_twice(column):
    stays = [(flat, first + flat) for flat in range(3) for first in (0, 3, 6)]
    rows = [
        f"2030-01-2{k},{START + DAY * a},{START + DAY * (a + 3)},90"
        for k, (_, a) in enumerate(stays)
    ]
    changes = saved("\n".join([STAYS.split()[0], *rows]), **{column: ["A", "a", "A.", *"BBBCCC"]})
    assert settled(changes, column)[0] == (810, 810)
    assert not warned(changes | {"capacity": 3})


def test_copies_go_and_a_code_that_two_bookings_share_stays():
    again = "\n".join(STAYS.splitlines()[1:3])
    changes = saved(STAYS + again, 4, code=["K1", "K2", "K3", "K3", "K1", "K2"])
    assert settled(changes, "code") == [(980, 980), (1470, 1470)]


def test_rooms_under_any_name():
    changes = saved(STAYS.replace(",300", ",900").replace(",280", ",570"), 3, zimmer=[1, 3, 1, 2])
    assert settled(changes, "zimmer") == [(1470, 970), (1870, 1870)]


def test_strong_evidence_is_refused_until_it_is_settled():
    rng = np.random.default_rng(3)
    log = pd.concat([invented(rng, True, 2).assign(odd=wing) for wing in "NSEW"])
    written(log, True).assign(wing=log["odd"].to_numpy()).to_csv("log.csv", index=False)
    with pytest.raises(rmgym.InputError, match=r"(?s)columns.place=wing.*ignore=wing"):
        load_scenario("log.csv", {"capacity": 2})
    assert not warned({"capacity": 2, "ignore": "wing"})
    assert "'wing'" in warned({"capacity": 1})[0]
    with pytest.raises(rmgym.InputError, match="ignore: unknown column 'wings'"):
        warned({"capacity": 2, "ignore": ["wings"]})


def test_dates_take_their_roles_from_their_order_whichever_way_they_are_written():
    table = pd.read_csv(io.StringIO(STAYS), parse_dates=[0, 1, 2]).iloc[:, [1, 2, 0, 3]]
    table.columns = "von", "bis", "am", "betrag"
    table.to_csv("log.csv", index=False, date_format="%d/%m/%Y")
    scenario, changes, _ = followed({"capacity": 1}, are_stays=True)
    assert (earned(scenario).expected, warned(changes)) == ((580, 400), [])
    assert followed({"capacity": 1}, are_stays=False)[1]["columns.departure"] == "von"
    swapped = changes | {"columns.arrival": "bis", "columns.departure": "von"}
    assert swapped | flags_in(warned(swapped)[0].partition(" add ")[2]) == changes


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("2030-02-21,2030-05-14,2030-05-15", "too many or too few cells in line 6 (1)"),
        ("2030-02-21,2030-05-14,2030-05-15,1,200", "too many or too few cells in line 6 (1)"),
        ("2030-02-21,2030-05-14,2030-05-15,#REF!", "a bad number in line 6 (1)"),
        ("2030-02-21,soon,2030-05-15,90", "an impossible date in line 6 (1)"),
    ],
)
def test_a_bad_line_costs_only_itself(line, reason):
    scenario = load_scenario("log.csv", saved(STAYS + line))
    assert earned(scenario).expected == (580, 400)
    assert reason in " ".join(scenario.task.notes)
    with pytest.raises(rmgym.InputError, match="line 6"):
        load_scenario("log.csv", saved(STAYS + f"{line}\n{line}"))


@pytest.mark.slow
@pytest.mark.parametrize("hotel", ["Resort Hotel", "City Hotel"])
@pytest.mark.parametrize("changes", [{}, {"cancellations": None, "keep.is_canceled": 0}])
def test_the_hotels_gain_no_warning(public_data, hotel, changes):
    changes |= {"file": public_data / "hotel" / "hotel_bookings.csv.zip", "keep.hotel": hotel}
    notes = load_scenario(ROOT / "examples" / "hotel.toml", changes).task.notes
    assert not [each for each in notes if each.startswith("Warning")]
