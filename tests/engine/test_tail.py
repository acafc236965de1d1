"""Measures of the tail, on samples small enough to count."""

from math import sqrt
from statistics import pstdev

import numpy as np
import pytest

from rnpv.engine.tail import chance_below, expected_shortfall, quantile, value_at_risk

VALUES = np.array([31.0, -9, 12, 45, 3, 27, 18, 60, 22, 39, 52])


def test_the_chance_of_loss_counts_only_what_is_strictly_below():
    # The error is that of a proportion, with one more draw on each side: 4 in 13.
    chance = chance_below(VALUES, 18)
    assert (chance.value, chance.se) == pytest.approx((3 / 11, sqrt(4 * 9 / 11) / 13))


def test_value_at_risk_is_the_fall_from_the_mean_to_the_quantile():
    # A fifth of the way through eleven draws is the third lowest, which is 12.
    fall = value_at_risk(VALUES, mean=29.5, confidence=0.8)
    assert fall.value == pytest.approx(17.5)
    assert fall.se == pytest.approx(quantile(VALUES, 0.2).se)


def test_expected_shortfall_adds_the_mean_depth_of_the_tail():
    # The draws of −9 and 3 lie 21 and 9 under that quantile, and each counts five times.
    depths = [105, 45] + [0] * 9
    fall = expected_shortfall(VALUES, mean=29.5, confidence=0.8)
    assert (fall.value, fall.se) == pytest.approx((17.5 + 150 / 11, pstdev(depths) / sqrt(11)))


@pytest.mark.parametrize("chance", [0.1, 0.9])
def test_the_error_of_a_quantile_looks_no_further_than_the_sample(chance):
    # Two standard errors of the proportion are 0.15, so one side stops at the end: 0.25 in all.
    edge = quantile(np.linspace(0, 70, 16), chance)
    assert (edge.value, edge.se) == pytest.approx((70 * chance, 70 * 0.25 / 4))
