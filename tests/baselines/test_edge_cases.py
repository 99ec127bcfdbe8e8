"""Every baseline, on the markets that break formulas."""

import numpy as np
import pytest
from cases import ASSORTMENT, BID_PRICE, LOG, PROTECTION, SHOP, leg, logit

import rmgym

#: Seats, fares, and mean demand for each.
MARKETS = {
    "equal fares": (3, [50, 50], [3, 3]),
    "some equal": (3, [50, 90, 50], [2, 2, 2]),
    "unsorted": (3, [20, 90, 50], [3, 1, 2]),
    "one class": (3, [70], [5]),
    "a free class": (3, [90, 0], [2, 4]),
    "all free": (3, [0, 0], [2, 4]),
    "no seats": (0, [90, 50], [3, 3]),
    "ample seats": (1000, [90, 50], [3, 3]),
    "no demand": (3, [90, 50], [0, 0]),
}
#: By their papers' rules these turn requests away even when all fares are equal.
RATIONING = ("spa", "fr", "frt", "ir", "irt", "bayes")


def scenarios(seats, fares, means):
    periods = {"kind": "periods", "horizon": 10, "probabilities": [mean / 10 for mean in means]}
    normal = {"kind": "normal", "mean": means, "std": [mean / 3 for mean in means]}
    stream = {"kind": "random", "horizon": 10, "probability": sum(means) / 10}
    bids = {
        "env": BID_PRICE,
        "capacity": seats,
        "min_fare": min(fares) or 1,
        "max_fare": max(fares) or 1,
    }
    return {
        "periods": leg(seats, fares, periods),
        "poisson": leg(seats, fares, {"kind": "poisson", "horizon": 1, "rates": means}),
        "fair": leg(seats, fares, periods, fair=True),
        "totals": leg(seats, fares, normal),
        "divisible": leg(seats, fares, normal, divisible=True),
        "stages": {"env": PROTECTION, "capacity": seats, "fares": fares, "demand": normal},
        "bids": bids | {"demand": stream},
        "divisible bids": bids | {"demand": stream, "divisible": True},
    }


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("model", scenarios(1, [1], [1]))
def test_the_right_answer_and_never_nan(market, model):
    report = rmgym.evaluate(scenarios(*MARKETS[market])[model], episodes=30)
    assert "nan" not in str(report) + report.to_json()
    assert "dp" in report
    is_trivial = market in (
        "equal fares",
        "one class",
        "all free",
        "no seats",
        "ample seats",
        "no demand",
    )
    for label in set(report) - {"random"}:
        assert (report[label].regret >= -1e-9).all()
        if is_trivial and not (label in RATIONING and market in ("equal fares", "one class")):
            assert report[label].regret == pytest.approx(0, abs=1e-9), label


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("model", ["periods", "stages", "divisible bids"])
def test_an_audit_gives_no_nan(market, model):
    seats, fares, means = MARKETS[market]
    worst = rmgym.audit(
        scenarios(min(seats, 20), fares, means)[model], "ball-queyranne", episodes=200
    )
    assert 0 < worst.worst_ratio <= 1 + 1e-12
    assert "nan" not in str(worst) + worst.to_json()


@pytest.mark.parametrize("model", ["periods", "fair"])
def test_the_order_in_which_fares_are_listed_changes_nothing(model):
    reports = [
        rmgym.evaluate(scenarios(3, fares, means)[model], episodes=1)
        for fares, means in [([20, 90, 50], [3, 1, 2]), ([90, 50, 20], [1, 2, 3])]
    ]
    values = [[report[label].exact_value or np.nan for label in report] for report in reports]
    assert values[0] == pytest.approx(values[1], nan_ok=True)
    assert np.isfinite(values[0]).sum() >= 9


@pytest.mark.parametrize("agent", ["dlp", "bayes"])
def test_bookings_that_all_but_never_show_are_taken_with_no_overflow(agent):
    demand = {"kind": "sequence", "requests": [0, 0, 0]}
    forecast = {"kind": "periods", "horizon": 3, "probabilities": [1.0]}
    terms = {"cancel_rate": 360, "refund": 0.5, "demand": demand, "forecast": forecast}
    env = rmgym.make("Overbooking", capacities=[1], fares=[100], **terms)
    assert rmgym.evaluate(env, [agent], episodes=2)[agent].value.tolist() == [150, 150]


@pytest.mark.parametrize(("low", "high"), [(50, 90), (1e-9, 1e12)])
def test_emsr_b_on_flights_of_unequal_length_and_fares_far_apart(tmp_path, low, high):
    lines = ["booked,departure,fare,status"]
    for month in range(1, 9):
        for k in range(4 + month % 3):
            fare, status = high if k > 1 else low, "gone" if k == 1 else "flown"
            lines.append(f"2024-0{month}-0{k + 1},2024-0{month}-10,{fare:.9f},{status}")
    (file := tmp_path / "flights.csv").write_text("\n".join(lines))
    cancellations = {"status": "status", "cancelled": ["gone"]}
    log = {"env": LOG, "file": str(file), "capacity": 2, "cancellations": cancellations}
    report = rmgym.evaluate(log, ["emsr-b", "fcfs"])
    assert report["emsr-b"].value.sum() > report["fcfs"].value.sum()


def test_a_class_with_all_but_no_demand():
    tiny, none = (
        rmgym.evaluate(scenarios(4, [100, 60], [mean, 6])["totals"], ["dp"], episodes=10)["dp"]
        for mean in (1e-310, 0)
    )
    assert tiny.value.tolist() == none.value.tolist()


def test_choice_weights_that_are_far_apart():
    shop = SHOP | {"env": ASSORTMENT, "demand": logit((0.8, [1e-300, 1, 1e9], 1e-300))}
    forecast = rmgym.policy("fcfs", rmgym.make(shop)).agent.problem.forecast
    sales = forecast.sale_probabilities([[0, 0, 0], [1, 0, 0], [0, 1, 0]])
    assert sales == pytest.approx(np.array([[0, 0, 0], [0.4, 0, 0], [0, 0.8, 0]]))


@pytest.mark.parametrize("scale", [2.0**-36, 2.0**33])
@pytest.mark.parametrize("model", ["periods", "divisible", "stages"])
def test_regrets_scale_with_the_fares(model, scale):
    usual, scaled = (
        rmgym.evaluate(scenarios(4, [100 * s, 61 * s, 30 * s], [2, 3, 4])[model], episodes=10)
        for s in (1, scale)
    )
    for label in usual:
        assert scaled[label].regret / scale == pytest.approx(usual[label].regret, abs=1e-6), label
