"""Loans simulated along given paths, singly and pooled, against the list of their endings."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from books import pooled
from engine.small_book import (
    LOANS,
    MONTHS,
    ON_SCHEDULE,
    Ending,
    endings,
    expected_flows,
    mean_and_variance,
    measure,
    outlook,
    paths,
    positions,
)
from rnpv.basics.arrays import BAD, GOOD
from rnpv.engine.book_moments import BookMoments
from rnpv.engine.draws import Draws, Futures
from rnpv.engine.model_points import ModelPoints
from rnpv.engine.outlook import Outlook
from rnpv.engine.simulation import simulate_book
from rnpv.engine.singles import Singles, draw_shares
from rnpv.model.segments import Multipliers, Risks
from worked import CERTAIN_FIT, flat_model, flat_segment

FLOWS = ("net", "defaults", "prepayments")
FIXED_RECOVERY = {"B": 0, "G": 0}


@dataclass(frozen=True)
class Future:
    """A path, with its levels by month and the errors of its variant of the model."""

    path: str
    default: tuple = (1,) * MONTHS
    prepayment: tuple = (1,) * MONTHS
    errors: tuple = (1, 1, 1)
    """What multiplies default, prepayment and recovery."""

    def endings(self, loan):
        default = np.multiply(self.default, self.errors[0])
        prepayment = np.multiply(self.prepayment, self.errors[1])
        return list(endings(loan, self.path, default, prepayment, self.errors[2]))


PLAIN = (Future("BGGB"), Future("GBBG"))
MOVED = (
    Future("BGGB", (1.6, 0.5, 1.2, 0.7), (0.6, 1.5, 0.8, 1), errors=(1.3, 0.8, 0.6)),
    Future("GBBG", (0.3, 0.8, 0.6, 0.9), (0.7, 0.4, 0.5, 1), errors=(0.7, 1.2, 1.4)),
)


def futures_of(cases, usual, each):
    """A variant for each case, with `each` copies of its path."""
    states = np.array([[BAD if state == "B" else GOOD for state in case.path] for case in cases])
    states = np.repeat(states.T[..., None], each, axis=-1)
    risks = [usual.risks.scaled(Multipliers(*case.errors)) for case in cases]
    variants = replace(
        usual.from_each([0.5] * len(cases)),
        risks=Risks.stack(risks, lambda tables: np.stack(tables, axis=1)),
    )
    if cases is PLAIN:
        return Futures(variants, states)
    levels = np.array([[case.default, case.prepayment] for case in cases], float)
    return Futures(variants, states, np.repeat(levels.T[..., None], each, axis=-1))


@dataclass(frozen=True)
class GivenDraws(Draws):
    """Draws whose futures are chosen by the test."""

    cases: tuple = PLAIN

    def futures(self, paths, rng, most_variants):
        yield futures_of(self.cases, self.outlook, paths // len(self.cases))


class AllAtOnce(Draws):
    """Draws whose variants come in one batch, which is quicker for a few cohorts."""

    def futures(self, paths, rng, most_variants):
        return super().futures(paths, rng)


def singly(loans, usual, futures):
    """The values of the FLOWS, shape (flows, variants, paths)."""
    book = positions(loans)
    singles = Singles(book, usual, [measure(book, flow) for flow in FLOWS])
    values = singles.simulate(futures, np.random.default_rng(0))
    return values.reshape(len(FLOWS), *futures.states.shape[1:])


def simulated(book, draws, count, flows=FLOWS):
    points = ModelPoints.of(book)
    moments = [BookMoments(points, draws.outlook, measure(book, flow), None) for flow in flows]
    return simulate_book(pooled(book), moments, draws, count)


def assert_has_moments(values, mean, variance):
    """Within four standard errors."""
    assert values.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / len(values)))
    squares = (values - mean) ** 2
    assert squares.mean() == pytest.approx(variance, abs=4 * stats.sem(squares))


@pytest.mark.parametrize("cases", [PLAIN, MOVED], ids=["plain", "moved"])
@pytest.mark.parametrize("loan", LOANS[1:3], ids=["performing", "late"])
def test_a_single_loan_meets_each_of_its_endings_as_often_as_it_should(loan, cases):
    count = 30_000
    usual = outlook(FIXED_RECOVERY)
    values = singly([loan], usual, futures_of(cases, usual, count))
    for variant, case in enumerate(cases):
        chances = Counter()
        for end in case.endings(loan):
            chances[tuple(end.worth(flow) for flow in FLOWS)] += end.chance
        drawn = values[:, variant].T
        seen = [np.all(np.abs(drawn - worths) < 1e-6, axis=1).sum() for worths in chances]
        assert sum(seen) == count
        assert stats.chisquare(seen, count * np.array([*chances.values()])).pvalue > 1e-4


@pytest.mark.parametrize("cases", [PLAIN, MOVED], ids=["plain", "moved"])
def test_given_the_path_single_loans_are_independent(cases):
    usual = outlook(FIXED_RECOVERY)
    values = singly(LOANS, usual, futures_of(cases, usual, 10_000))
    for variant, case in enumerate(cases):
        ends = [[replace(end, recovery_sd=0) for end in case.endings(loan)] for loan in LOANS]
        for flow, drawn in zip(FLOWS, values[:, variant], strict=True):
            moments = [mean_and_variance(own, flow) for own in ends]
            assert_has_moments(drawn, *np.sum(moments, axis=0))


def test_a_loan_that_is_sure_to_default_recovers_a_beta_share():
    segment = flat_segment(1) | {"recovery": {state: {"mean": 0.4, "sd": 0.2} for state in "BG"}}
    usual = Outlook.of(flat_model(segments=[segment]), 8)
    values = singly(LOANS[:1], usual, futures_of(PLAIN, usual, 2000))[0].ravel()
    first = next(endings(LOANS[0], "B"))
    nothing = replace(first, recovery=0).worth()
    everything = replace(first, recovery=1).worth()
    shares = (values - nothing) / (everything - nothing)
    # Beta(2, 3) has a mean of 0.4 and a standard deviation of 0.2.
    assert stats.kstest(shares, stats.beta(2, 3).cdf).pvalue > 0.001


def test_a_loan_without_risks_pays_its_contract_whatever_the_level():
    usual = Outlook.of(flat_model(0), 8)
    values = singly(LOANS, usual, futures_of(MOVED, usual, 3))
    maturities = [list(endings(loan, "BBBB"))[-1] for loan in LOANS]
    for flow, drawn in zip(FLOWS, values, strict=True):
        np.testing.assert_allclose(drawn, sum(end.worth(flow) for end in maturities), atol=1e-9)


@pytest.mark.parametrize(
    ("default", "prepayment", "level", "chances"),
    [
        (0.02, 0.08, 3, [0.06, 0.24]),
        (0.05, 0.15, 3, [0.15, 0.45]),
        (0.2, 0.0, 3, [0.6, 0.0]),
        (0.1, 0.3, 4, [0.4, 0.6]),
    ],
)
def test_a_high_hazard_is_multiplied_in_full_by_its_level(default, prepayment, level, chances):
    loan = replace(ON_SCHEDULE[0], remaining=2, rate=0)
    usual = Outlook.of(flat_model(segments=[flat_segment(default, prepayment)]), 8)
    levels = (level, 0, 0, 0)
    futures = futures_of((Future("BBBB", levels, levels),), usual, 40_000)
    _, defaults, prepayments = singly([loan], usual, futures)
    assert [np.mean(defaults > 1), np.mean(prepayments > 1)] == pytest.approx(chances, abs=0.01)


def test_an_error_of_one_state_acts_only_in_that_state():
    loan = replace(LOANS[0], remaining=1, rate=0)
    usual = Outlook.of(flat_model(0.04), 8)
    futures = futures_of((Future("BBBB"), Future("GGGG")), usual, 10_000)
    errors = Multipliers(default=np.array([2.0, 0.5])[:, None, None, None])
    defaults = singly([loan], usual, replace(futures, outlook=futures.outlook.scaled(errors)))[1]
    assert np.mean(defaults > 0, axis=1) == pytest.approx([0.08, 0.02], abs=0.01)


def test_the_error_that_all_loans_share_is_that_of_the_loans_with_the_money():
    small = replace(LOANS[0], remaining=1, rate=0, age=0, payment=0.01)
    large = replace(small, age=1, payment=5000)
    usual = Outlook.of(flat_model(0.02), 2)
    futures = futures_of((Future("BBBB"),), usual, 5000)
    by_age = futures.outlook.scaled(Multipliers(default=np.array([0.5, 3])))
    defaults = singly([small] * 250 + [large], usual, replace(futures, outlook=by_age))[1]
    assert np.mean(defaults > 4000) == pytest.approx(0.06, abs=0.012)


def test_no_error_makes_a_default_recover_more_than_is_owed():
    # The two loans share an error of about 1.8, which would take the second's recovery to 1.6.
    by_age = {state: {"mean": [0.4, 0.9], "sd": 0} for state in "BG"}
    usual = Outlook.of(flat_model(segments=[flat_segment(1) | {"recovery": by_age}]), 2)
    large = replace(LOANS[0], remaining=1, rate=0, age=0, payment=900)
    small = replace(large, age=1, payment=100)
    values = singly([large, small], usual, futures_of((Future("B", errors=(1, 1, 2)),), usual, 3))
    error = (900 * 0.8 + 100) / (900 * 0.4 + 100 * 0.9)
    ends = [Ending(large, "default", 0, 1, 0.4 * error), Ending(small, "default", 0, 1, 1)]
    np.testing.assert_allclose(values[0], sum(end.worth() for end in ends))


def test_shares_are_fixed_without_variance_and_all_or_nothing_at_the_most():
    rng = np.random.default_rng(0)
    assert draw_shares(np.array([0, 0.3, 1]), np.zeros(3), rng).tolist() == [0, 0.3, 1]
    widest = draw_shares(np.full(2000, 0.3), np.full(2000, 0.21), rng)
    np.testing.assert_allclose(widest, widest.round(), atol=1e-6)
    assert widest.mean() == pytest.approx(0.3, abs=0.04)
    at_the_ends = draw_shares(np.array([0.0, 1.0]), np.full(2, 0.01), rng)
    assert at_the_ends == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("cases", [PLAIN, MOVED], ids=["plain", "moved"])
def test_pooled_loans_take_their_mean_on_the_path_with_noise_in_step_with_its_events(cases):
    copies = 4000
    loans = ON_SCHEDULE[:3]
    book = positions(loans)[np.tile(np.arange(3), copies)]
    simulation = simulated(book, GivenDraws(outlook(), None, [], 1, cases=cases), 24_000)
    assert simulation.singly == 0
    usual_loss = expected_flows(loans)["credit_loss"].sum()
    for flow, values in zip(FLOWS, simulation.values, strict=True):
        usual_mean, luck = sum(
            chance * np.array(mean_and_variance(endings(loan, path), flow))
            for path, chance in paths()
            for loan in loans
        )
        for case, drawn in zip(cases, values.reshape(2, -1), strict=True):
            ends = [end for loan in loans for end in case.endings(loan)]
            mean = sum(end.chance * end.worth(flow) for end in ends)
            loss = sum(end.chance * end.flows()["credit_loss"].sum() for end in ends)
            severity = loss / usual_loss if flow == "net" else mean / usual_mean
            assert_has_moments(drawn, copies * mean, copies * luck * severity)


@pytest.mark.parametrize(("count", "taken_singly"), [(3, 3), (2000, 2000), (2001, 0)])
def test_a_book_of_up_to_two_thousand_loans_is_simulated_singly(count, taken_singly):
    book = positions()[np.zeros(count, int)]
    simulation = simulated(book, Draws(outlook(), None, [], 1), 300, ["net"])
    assert simulation.singly == taken_singly
    assert simulation.values.shape == (1, 300)


def test_in_a_large_book_a_loan_with_over_a_thousandth_of_the_luck_is_simulated_singly():
    # Variance goes with the square of size. The loans of 1.7 and 1.8 times the usual size have
    # 2.89 and 3.24 parts in 3,006.
    loan = ON_SCHEDULE[0]
    loans = [loan, replace(loan, payment=1.7 * 130), replace(loan, payment=1.8 * 130)]
    book = positions(loans)[np.repeat([0, 1, 2], [3000, 1, 1])]
    assert simulated(book, Draws(outlook(), None, [], 1), 5, ["defaults"]).singly == 1


def test_single_and_pooled_loans_add_up_to_the_book():
    # In a model of one state, the whole variance is the loans' own luck.
    small = replace(ON_SCHEDULE[0], remaining=1, rate=0)
    book = positions([small, replace(small, payment=5000)])[np.repeat([0, 1], [3000, 1])]
    draws = Draws(Outlook.of(flat_model(0.2), 8), None, [], 1)
    simulation = simulated(book, draws, 8000, ["defaults"])
    assert simulation.singly == 1
    mean = 0.2 * (3000 * 130 + 5000) / 1.02
    variance = 0.2 * 0.8 * (3000 * 130**2 + 5000**2) / 1.02**2
    assert_has_moments(simulation.values[0], mean, variance)


def test_a_pool_has_none_of_a_flow_that_its_model_rules_out():
    book = positions(ON_SCHEDULE)[np.zeros(2001, int)]
    draws = Draws(Outlook.of(flat_model(0.02), 8), None, [], 1)
    assert not simulated(book, draws, 5, ["prepayments"]).values.any()


def test_a_pool_of_loans_of_over_ten_years_has_the_moments_of_its_defaults():
    model = flat_model(0.01, uncertainty=CERTAIN_FIT)
    book = positions([replace(ON_SCHEDULE[0], remaining=121, rate=0)])[np.zeros(2001, int)]
    draws = AllAtOnce(Outlook.of(model, book.ages), model.uncertainty, ["all"], 1)
    values = simulated(book, draws, 400, ["defaults"]).values[0]
    ahead = np.arange(121)
    chances = 0.01 * 0.99**ahead
    lost = 130 * (121 - ahead) / 1.02 ** (ahead + 1)
    mean = chances @ lost
    assert_has_moments(values, 2001 * mean, 2001 * (chances @ lost**2 - mean**2))


def test_a_sample_of_many_cohorts_is_centred_on_the_exact_mean_of_them_all():
    # Each of 300 ages is a cohort with a hazard of its own, and the model is certain of them.
    hazards = np.random.default_rng(0).uniform(0.1, 0.3, 300)
    segment = flat_segment() | {"default": dict.fromkeys("BG", hazards)}
    model = flat_model(segments=[segment], uncertainty=CERTAIN_FIT)
    loans = [replace(ON_SCHEDULE[0], remaining=1, rate=0, age=age) for age in range(300)]
    book = positions(loans)[np.tile(np.arange(300), 10)]
    draws = Draws(Outlook.of(model, 300), model.uncertainty, ["all"], 1)
    simulation = simulated(book, draws, 4000, ["defaults"])
    owed = 130 / 1.02
    variance = 10 * owed**2 * np.sum(hazards * (1 - hazards))
    assert_has_moments(simulation.values[0], 10 * owed * hazards.sum(), variance)
