"""The market's moves against matrix algebra, and its draws against exact chances."""

import itertools

import numpy as np
import pytest

from builders import paper_model
from rnpv.basics.arrays import BAD
from rnpv.model.market import Market, Transition, filter_states, sample_past

PERSISTENCE = np.array([0.8, 0.9])
MATRIX = np.array([[0.8, 0.2], [0.1, 0.9]])
EVIDENCE = np.random.default_rng(0).normal(size=(6, 2))


def test_one_move_is_a_product_with_the_matrix():
    move, values = Transition.of(PERSISTENCE), np.array([3.0, 7.0])
    assert move.forward(values) == pytest.approx(values @ MATRIX)
    assert move.expect(values) == pytest.approx(MATRIX @ values)
    assert move.variance(values) == pytest.approx(MATRIX @ values**2 - (MATRIX @ values) ** 2)


def test_paths_follow_the_chances():
    market = Market.steady(PERSISTENCE, 1.0, 8)
    exact = [np.linalg.matrix_power(MATRIX, h)[0, 0] for h in range(9)]
    assert market.p_bad_ahead() == pytest.approx(exact)
    paths = market.sample_paths(40_000, np.random.default_rng(0))
    assert (paths == BAD).mean(axis=1) == pytest.approx(exact[:8], abs=0.01)


def test_spells_twice_as_long():
    longer = Market.steady(PERSISTENCE, 1.0, 2).with_longer_spells(BAD, 2)
    assert 1 / (1 - longer.persistence[0]) == pytest.approx([10, 10])


def test_past_states_are_drawn_from_their_posterior():
    paths = np.array(list(itertools.product((0, 1), repeat=len(EVIDENCE))))
    weights = np.exp(EVIDENCE[range(6), paths].sum(axis=1)) * np.array([0.3, 0.7])[paths[:, 0]]
    weights *= MATRIX[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    move = Transition.of(np.tile(PERSISTENCE[:, None], 40_000))
    bad = sample_past(filter_states(EVIDENCE, move, 0.3), move, np.random.default_rng(0))
    assert bad.mean(axis=1) == pytest.approx(weights @ (paths == BAD) / weights.sum(), abs=0.01)


def test_a_rolled_model_starts_where_its_lists_had_reached():
    lists = {"persistence": {"B": [0.5, 0.9, 0.7], "G": 1}, "levels": {"default": [3, 2, 1.5]}}
    later = paper_model(**lists).rolled(2)
    assert (later.p_bad_now, later.persistence.B, later.levels.default) == (0.45, (0.7,), (1.5,))
