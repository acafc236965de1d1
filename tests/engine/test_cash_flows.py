"""Expected cash and credit losses, against a list of every way in which each loan can end."""

from dataclasses import replace

import numpy as np
import pytest

from books import pooled
from engine.small_book import (
    LOANS,
    MONTHS,
    TIMING,
    PlainLoan,
    all_endings,
    expected_flows,
    outlook,
    positions,
)
from rnpv.contracts.schedules import ListedSchedules
from rnpv.engine.forward import Losses, expected_cash, loan_losses, month_by_month
from rnpv.engine.model_points import ModelPoints
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions, RiskProfiles
from worked import flat_model, flat_segment


def bullets(amounts, terms):
    """New loans at no interest, each repaid in one piece."""
    terms = np.array(terms)
    month = np.arange(1, terms.max() + 1)[:, None]
    schedules = ListedSchedules.of(np.array(amounts, float) * (month == terms), 0.0, terms)
    return Positions(RiskProfiles.plain(0 * terms, 0 * terms, terms, 0 * terms), schedules)


def defaults_of(loan):
    """A row for each month, with its PD, PD × EAD, PD × LGD × EAD and ECL."""
    table = np.zeros((MONTHS, 4))
    for end in all_endings(loan):
        if end.kind == "default":
            ecl = end.flows()["credit_loss"].sum()
            undiscounted = ecl * (1 + loan.rate) ** (end.ahead + 1)
            table[end.ahead] += end.chance * np.array([1, end.last.exposure, undiscounted, ecl])
    return table


def test_each_flow_is_the_mean_over_all_the_endings():
    cash = expected_cash(pooled(positions()), outlook())
    expected = expected_flows()
    for name, by_month in expected.items():
        assert getattr(cash, name) == pytest.approx(by_month, abs=1e-9), name
    assert cash.losses == pytest.approx(expected["defaults"] - expected["recoverable"])


def test_each_variant_has_the_flows_of_its_own_start():
    starts = (0.9, 0.0, 0.4)
    cash = expected_cash(pooled(positions()), outlook().from_each(starts))
    for variant, p_bad in enumerate(starts):
        expected = expected_flows(p_bad=p_bad)
        assert cash.net[:, variant] == pytest.approx(expected["net"])
        assert cash.ecl_lifetime[variant] == pytest.approx(expected["credit_loss"].sum())
        assert cash.ecl_12_months[variant] == pytest.approx(expected["credit_loss"].sum())


@pytest.mark.parametrize("amount", [0.5, 730])
def test_the_cpr_is_the_monthly_prepayment_rate_over_a_year(amount):
    model = flat_model(segments=[flat_segment(default=0, prepayment=0.08)])
    cash = expected_cash(pooled(bullets([amount], [3])), Outlook.of(model, 3))
    # Nothing is left to prepay in the month of maturity.
    assert cash.cpr == pytest.approx([1 - 0.92**12, 1 - 0.92**12, 0])


def test_the_twelve_month_loss_stops_after_the_twelfth_month():
    cash = expected_cash(pooled(bullets([730], [15])), Outlook.of(flat_model(0.02), 15))
    assert cash.ecl_12_months == pytest.approx(730 * 0.6 * (1 - 0.98**12))
    assert cash.ecl_lifetime == pytest.approx(730 * 0.6 * (1 - 0.98**15))


def test_each_loans_pd_exposure_and_loss_are_those_of_its_defaults():
    by_loan = loan_losses(ModelPoints.of(positions()), outlook()).by_loan
    first_year, later = np.stack([by_loan.pd, by_loan.exposed, by_loan.lost, by_loan.ecl], axis=-1)
    expected = np.array([defaults_of(loan).sum(axis=0) for loan in LOANS])
    assert first_year == pytest.approx(expected)
    assert not later.any()


def test_a_months_pd_is_weighted_by_balance_and_its_money_is_summed():
    by_month = loan_losses(ModelPoints.of(positions()), outlook()).by_month
    tables = np.array([defaults_of(loan) for loan in LOANS])
    balances = [loan.balance for loan in LOANS]
    assert by_month.pd == pytest.approx(np.average(tables[..., 0], axis=0, weights=balances))
    money = np.column_stack([by_month.exposed, by_month.lost, by_month.ecl])
    assert money == pytest.approx(tables[..., 1:].sum(axis=0))


def test_loans_on_a_grid_of_rates_have_their_own_losses():
    loans = [PlainLoan(90 + 7 * n, rate=0.004 + 0.002 * n, remaining=3) for n in range(14)]
    losses = loan_losses(ModelPoints.of(positions(loans)), outlook(), years=1)
    tables = np.array([defaults_of(loan)[:3] for loan in loans])
    assert losses.by_loan.ecl[0] == pytest.approx(tables[..., 3].sum(axis=1))
    assert losses.by_month.ecl == pytest.approx(tables[..., 3].sum(axis=0))
    assert losses.by_month.pd == pytest.approx(tables[0, :, 0])


@pytest.mark.parametrize("ends", [(0, 40), (0, 12, 40), (0, 12, 24, 40), (0, 12, 24, 36, 40)])
def test_losses_fall_in_their_years_and_the_last_year_holds_the_rest(ends):
    points = ModelPoints.of(bullets([730], [40]))
    by_loan = loan_losses(points, Outlook.of(flat_model(0.02), 40), len(ends) - 1).by_loan
    pds = -np.diff(0.98 ** np.array(ends))
    assert by_loan.pd[:, 0] == pytest.approx(pds)
    assert by_loan.ecl[:, 0] == pytest.approx(730 * 0.6 * pds)


def test_a_loan_that_ends_ahead_of_its_term_cannot_default_afterwards():
    loans = bullets([730, 260], [2, 5])
    loans = replace(loans, profiles=replace(loans.profiles, remaining=np.array([5, 5])))
    by_loan = loan_losses(ModelPoints.of(loans), Outlook.of(flat_model(0.02), 5)).by_loan
    assert by_loan.pd[0] == pytest.approx([1 - 0.98**2, 1 - 0.98**5])


@pytest.mark.parametrize(("amount", "pd"), [(0, 0), (0.4, 0.02)])
def test_only_a_loan_with_a_balance_has_a_pd(amount, pd):
    losses = loan_losses(ModelPoints.of(bullets([amount], [1])), Outlook.of(flat_model(0.02), 1))
    assert losses.by_loan.pd[0] == pytest.approx([pd])
    assert losses.by_month.pd == pytest.approx([pd])


def test_recoveries_run_on_after_the_last_instalment():
    cash = expected_cash(pooled(positions()), outlook())
    assert len(cash.recoveries) == MONTHS + len(TIMING) - 1
    assert cash.recoveries.sum() == pytest.approx(cash.recoverable.sum())


def test_pd_lgd_ead_and_discount_are_read_back_from_their_products():
    # A PD of 0.04 on 700, of which 0.55 is lost, discounted by 0.9. The second loan has no risk.
    sums = Losses(*np.array([[0.04, 0], [28, 0], [15.4, 0], [13.86, 0]]))
    expected = {
        "pd": [0.04, 0],
        "lgd": [0.55, np.nan],
        "ead": [700, np.nan],
        "discount": [0.9, np.nan],
        "ecl": [13.86, 0],
    }
    assert sums.parameters().keys() == expected.keys()
    for name, figures in sums.parameters().items():
        assert figures == pytest.approx(expected[name], nan_ok=True), name


def test_the_losses_of_two_scenarios_are_weighed_sum_by_sum():
    mild = Losses(0.02, 10, 6, 5)
    severe = Losses(0.06, 30, 22, 17)
    weighed = Losses.map(lambda one, other: 0.75 * one + 0.25 * other, mild, severe)
    assert vars(weighed) == pytest.approx({"pd": 0.03, "exposed": 15, "lost": 10, "ecl": 8})


def test_each_loan_takes_the_chances_of_its_cohort():
    cohorts, of_loan = positions().profiles.cohorts()
    _, second_month, *_ = month_by_month(cohorts, outlook())
    chances = second_month[of_loan]
    assert chances.pd == pytest.approx([defaults_of(loan)[1, 0] for loan in LOANS])
    lasting = [sum(end.chance for end in all_endings(loan) if end.ahead > 0) for loan in LOANS]
    assert chances.by_state.sum(axis=0) == pytest.approx(lasting)
