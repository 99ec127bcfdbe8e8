"""Logs with a known meaning, under headings that say nothing: none is read wrongly in silence."""

import numpy as np
import pandas as pd
import pytest
from asked import pasting
from cases import ROOT

import rmgym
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


def written(log, are_stays, has_end=True):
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
    total = log["rate"] * log["units"] * log["nights"]
    return pd.DataFrame(
        {key: np.asarray(each) for key, each in cells.items()}
        | {"total": total.round(2).to_numpy()}
    )


def earned(scenario):
    report = rmgym.evaluate(scenario, "fcfs")
    return report.hindsight.sum(), report["fcfs"].value.sum()


def answer(offers, truth, are_stays):
    """Choose as a user would, who knows the columns but trusts any that the offer fills in."""
    bases = {"columns.total", "columns.fare", "columns.rate"}
    if bases & offers[0].keys():  # the prices are totals, which for one unit are fares too
        return min(offers, key=lambda x: ("columns.total" not in x, "columns.fare" not in x))
    settled = [offer for offer in offers if "ignore" in offer or "columns.key" in offer]
    if settled and truth["odd"] in str(settled[0]) and "setting" in truth:
        given = offers[0].keys() & offers[-1].keys() - {"columns.key"}
        return {key: offers[0][key] for key in given} | truth.pop("setting")
    if settled:
        return settled[-1] if len(offers) == 2 else settled[0]
    offer = offers[0] if are_stays or len(offers) < 2 or "env" in offers[1] else offers[1]
    return {
        key: truth[key.removeprefix("columns.").replace("price", "total")]
        if value == "COLUMN"
        else value
        for key, value in offer.items()
    }


def play(seed, kind, are_facts_named):
    """Return whether the odd column was asked about, once the right value has been reached."""
    rng = np.random.default_rng(seed)
    are_stays, capacity = bool(rng.integers(3)), int(rng.integers(1 + 2 * (kind == "units"), 5))
    log, meant = with_a_column(rng, kind, are_stays, capacity)
    plain = written(meant, are_stays).assign(units=meant["units"].to_numpy())
    plain.assign(**({"hotel": meant["place"].to_numpy()} if kind == "place" else {})).to_csv(
        "meant.csv", index=False
    )

    table = written(log, are_stays, has_end=kind == "units" or bool(rng.integers(2)))
    table = table.assign(**{key: log[key].to_numpy() for key in ("odd", "sign") if key in log})
    names = dict(zip(table, nonsense(rng, table.shape[1]), strict=True))
    names |= {name: name for name in table if are_facts_named and name not in ("odd", "sign")}
    table[rng.permutation(list(table))].rename(columns=names).to_csv("log.csv", index=False)

    odd = names["odd"]
    kept = {f"keep.{odd}": str(log["odd"].loc[meant.index].iloc[0])}
    settings = {"currency": kept, "status": kept} | {
        fact: {f"columns.{fact}": odd} for fact in ("place", "units", "key")
    }
    truth = names | ({"setting": settings[kind]} if kind in settings else {})
    scenario, questions = pasting(
        "log.csv", {"capacity": capacity}, lambda offers: answer(offers, truth, are_stays)
    )
    right = earned(load_scenario("meant.csv", {"capacity": capacity}))
    assert earned(scenario) == pytest.approx(right), (seed, names, questions)
    return any(f"{odd!r} (" in x and "are missing" not in x for x in questions)


@pytest.mark.parametrize("are_facts_named", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_column_is_asked_about_and_then_read_rightly(kind, are_facts_named):
    assert all(play(seed, kind, are_facts_named) for seed in range(6))


def test_a_harmless_column_costs_at_most_a_question():
    assert not all([play(seed, "harmless", seed % 2) for seed in range(24)])  # noqa: C419


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS, "harmless"])
def test_the_same_on_many_more(kind):
    were_asked = [play(seed, kind, seed % 2) for seed in range(100, 180)]
    assert all(were_asked) == (kind != "harmless")


@pytest.mark.slow
@pytest.mark.parametrize("hotel", ["Resort Hotel", "City Hotel"])
@pytest.mark.parametrize("changes", [{}, {"cancellations": None, "keep.is_canceled": 0}])
def test_the_hotels_are_asked_nothing(public_data, hotel, changes):
    changes |= {"file": public_data / "hotel" / "hotel_bookings.csv.zip", "keep.hotel": hotel}
    assert load_scenario(ROOT / "examples" / "hotel.toml", changes).task.notes[1].startswith("Read")
