"""Each study must notice a fault in the policy that it is about."""

import functools
import shutil

import numpy as np
import pytest

from baselines.network.allocation import FrequentResolving, InfrequentThresholds
from baselines.network.lagrangian import Lagrangian
from baselines.newsvendor.lee import Approximate
from baselines.single_leg import ball_queyranne
from baselines.single_leg.arm import Lparm
from baselines.single_leg.ball_queyranne import DiscreteControl
from baselines.single_leg.robinson import Robinson
from baselines.studies import ball_queyranne as ball_queyranne_study
from baselines.studies import (
    bumpensanti_wang,
    lee_equivalence,
    lee_experts,
    lee_samples,
    robustness,
    topaloglu,
    zhang,
)
from baselines.studies import lan as lan_study
from rmgym.reports import Settings
from rmgym.system.registry import AGENTS

pytestmark = pytest.mark.slow


def missed(*sections):
    return [check.what for section in sections for check in section.checks if check.holds is False]


def after_init(monkeypatch, policy, spoil):
    initialise = policy.__init__

    @functools.wraps(initialise)
    def spoilt(self, *arguments, **options):
        initialise(self, *arguments, **options)
        spoil(self)

    monkeypatch.setattr(policy, "__init__", spoilt)


def play_in_place_of(monkeypatch, name, other):
    load = AGENTS.load
    monkeypatch.setattr(
        AGENTS, "load", lambda asked, *rest: load(other if asked == name else asked, *rest)
    )


def test_ball_queyranne_with_limits_that_are_too_low(monkeypatch):
    def too_low(capacity, fares, right=ball_queyranne.competitive_limits):
        ratio, limits = right(capacity, fares)
        return ratio, np.append(capacity, 0.95 * limits[1:])

    monkeypatch.setattr(ball_queyranne, "competitive_limits", too_low)
    monkeypatch.setattr(ball_queyranne_study, "_FARE_RATIOS", (0.5,))
    found = missed(*ball_queyranne_study.study(Settings()).sections)
    assert {"most seats at 500", "static", "nested", "10 fares"} <= set(found)


def test_ball_queyranne_with_bid_prices_that_never_rise(monkeypatch):
    monkeypatch.setattr(DiscreteControl, "booking_limit", lambda it, fares: it._seats + 0 * fares)
    # With 10 seats the bound is under r, which any policy that sells out has.
    assert missed(ball_queyranne_study._figure_9()[0]) == ["n = 30", "n = 100"]


def test_lan_with_a_policy_that_ignores_beta(monkeypatch):
    monkeypatch.setattr(Lparm, "solve", lambda it, beta, solve=Lparm.solve: solve(it, 1.0))
    found = missed(*lan_study.study(Settings(episodes=20_000)).sections)
    assert {"weak", "strong", "weak: ARM at the best β"} <= set(found)


def test_zhang_with_the_optimal_policy_for_regret_parity(monkeypatch):
    monkeypatch.setattr(zhang, "regret_parity", zhang.optimal_policy)
    monkeypatch.setattr(zhang, "TABLE_1", {(50, 0.0): zhang.TABLE_1[50, 0.0]})
    assert missed(*zhang.study(Settings()).sections[:2]) == ["low fare 50, kappa 0"] * 2


def test_bumpensanti_and_wang_with_no_thresholds(monkeypatch):
    after_init(monkeypatch, InfrequentThresholds, lambda policy: policy.thresholds.fill(0))
    monkeypatch.setattr(bumpensanti_wang, "_HORIZONS", (100, 1000))
    monkeypatch.setattr(bumpensanti_wang, "_LONG_HORIZON", 500)
    growth = bumpensanti_wang.study(Settings(episodes=400)).sections[0]
    assert "high fare 2, b = 1: irt" in missed(growth)


def test_bumpensanti_and_wang_with_a_policy_that_solves_only_once(monkeypatch):
    after_init(monkeypatch, FrequentResolving, lambda policy: policy.times[1:].fill(np.inf))
    assert len(missed(bumpensanti_wang._figure_5(100, 0)[0])) == 2


def test_lee_equivalence_with_a_fixed_order_for_random_priority(monkeypatch):
    play_in_place_of(monkeypatch, "random-priority", "serial-dictatorship")
    found = missed(*lee_equivalence.study(Settings(episodes=5)).sections)
    assert {"no tenants: abcd", "Random priority and endowment"} <= set(found)


def test_lee_experts_with_apx_for_opt(monkeypatch):
    play_in_place_of(monkeypatch, "opt", "apx")
    assert missed(*lee_experts.study(Settings(episodes=5)).sections)


def test_lee_experts_with_an_apx_that_miscounts_the_periods(monkeypatch):
    right = Approximate.to_come
    monkeypatch.setattr(Approximate, "to_come", lambda it, a, b: right(it, a, 2 * b))
    assert missed(lee_experts._decisions()[0])


def test_lee_samples_with_levels_that_use_no_samples(monkeypatch):
    def from_the_means(policy):
        means = policy.leg.moments()[0]
        policy.protected = means.sum() - means.cumsum()

    after_init(monkeypatch, Robinson, from_the_means)
    monkeypatch.setattr(lee_samples, "_PROMISED_GAPS", (0.9,))
    assert len(missed(*lee_samples.study(Settings(episodes=2)).sections)) == 4


def test_robustness_with_fcfs_for_dp(monkeypatch):
    play_in_place_of(monkeypatch, "dp", "fcfs")
    monkeypatch.setattr(robustness, "find_spec", lambda name: None)
    assert missed(*robustness.study(Settings(episodes=500)).sections)


def test_topaloglu_with_a_split_that_is_hardly_improved(monkeypatch, public_data, tmp_path):
    shutil.copy(public_data / "topaloglu" / "rm_200_4_1.6_8.0.txt", tmp_path)
    monkeypatch.setattr(topaloglu, "Lagrangian", functools.partial(Lagrangian, iterations=1))
    findings = topaloglu.study(Settings(episodes=2000, data=tmp_path))
    assert "rm_200_4_1.6_8.0" in missed(findings.sections[0])
