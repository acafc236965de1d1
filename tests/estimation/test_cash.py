"""Slow recoveries and overpayments, on synthetic books whose truth is known by construction."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from builders import paper_model
from exports import read
from rnpv.basics.months import format_month, parse_month
from rnpv.contracts.discounting import DiscountCurve
from rnpv.estimation.recovery import fit_recoveries
from rnpv.histories.overpayments import Overpayments
from rnpv.params import RecoveryParams
from rnpv.valuation.defaulted import value_defaulted

END = parse_month("2025-12")
ONE_STATE = SimpleNamespace(months=pd.DataFrame({"month": [END], "p_bad": [0.0]}), two_states=False)
TERMS = {"amount": 1000, "term": 360, "rate": 0, "repayment": "interest_only"}


def dates(months):
    return [format_month(month) for month in months]


def recoveries(frame):
    history = read(frame, as_of="2025-12", observed_from="2000-01").history
    return history, fit_recoveries(history, ONE_STATE, RecoveryParams())


def tape_of_defaults(arrived, count=1500):
    """Defaults of every age up to six years, which recover 60% on average in the end."""
    rng = np.random.default_rng(1)
    age, final = rng.integers(3, 72, count), 1000 * rng.beta(3, 2, count)
    loans = {"loan_id": range(count), "origination_date": dates(END - age - 5), "status": "default"}
    return pd.DataFrame(loans | TERMS).assign(
        event_date=dates(END - age), recovery=final * arrived(age, rng)
    )


def test_a_tapes_defaults_of_different_ages_show_how_long_recoveries_take():
    history, fit = recoveries(tape_of_defaults(lambda age, _: np.minimum(age / 30, 1)))
    assert fit.states["G"].mean == pytest.approx(0.6, abs=0.015)
    assert fit.development.workouts.delay.mean == pytest.approx(15.5, abs=1)
    assert not any("may not be over" in warning for warning in fit.warnings)
    segment = paper_model().segments[0].model_dump()
    segment["recovery"] = {state: {"mean": 0.6, "sd": 0.2} for state in "BG"}
    model = paper_model(segments=[segment], workouts=fit.development.workouts)
    truth = 600 * np.maximum(1 - (END - history.loans["event"]) / 30, 0).sum()
    found = value_defaulted(model, history, DiscountCurve.flat(0), 12)
    assert (found.loans["present_value"].sum(), found.cash.sum()) == pytest.approx(
        (truth, truth), rel=0.07
    )


def test_recoveries_that_come_at_once_are_not_delayed():
    fit = recoveries(tape_of_defaults(lambda age, _: 1))[1]
    assert (fit.development.source, fit.worth) == ("none", 1)


def test_blanks_that_thin_out_with_age_are_open_workouts_and_others_are_missing():
    def lumps(age, rng):
        return np.where(age >= rng.integers(6, 36, len(age)), 1, np.nan)

    fit = recoveries(tape_of_defaults(lumps))[1]
    assert fit.development.workouts.delay.mean == pytest.approx(20.5, abs=2)
    at_random = recoveries(tape_of_defaults(lambda age, rng: rng.choice([1, np.nan], len(age))))[1]
    assert at_random.development.source == "none"
    assert [f.states["G"].mean for f in (fit, at_random)] == pytest.approx([0.6, 0.6], abs=0.025)


def test_a_history_too_short_for_its_workouts_says_so():
    fit = recoveries(tape_of_defaults(lambda age, _: age / 120))[1]
    assert any("may not be over" in warning for warning in fit.warnings)


def test_quick_cures_do_not_flatter_a_panels_losses():
    """Half cure after 7 months. The others are sold after 30 for half the debt: Z is 75%."""
    rows = []
    for number in range(2 * 50):
        start, cures = END - 5 - number // 2, number % 2
        for age in range(min(END - start, 8 if cures else 30) + 1):
            sold = age == 30
            rows.append(
                {
                    "loan_id": number,
                    "origination_date": format_month(start - 1),
                    "month": format_month(start + age),
                    "months_past_due": 0 if cures and age >= 7 else age + 1,
                    "status": "default" if sold else "prepaid" if cures and age == 8 else "active",
                    "balance": 0 if sold else 1000,
                    "recovery": 500 if sold else None,
                }
            )
    history, fit = recoveries(pd.DataFrame(rows).assign(**TERMS))
    closed = history.loans[~history.open_workouts(12)]
    assert closed["recovery"].mean() > 800
    found = fit.states["G"]
    assert (found.mean, found.sd, found.at_one) == pytest.approx((0.75, 0.25, 0.5), abs=0.005)
    assert fit.development.workouts.delay.mean == pytest.approx(10, abs=0.2)
    segment = paper_model().segments[0].model_dump()
    segment["recovery"] = {state: {"mean": found.mean, "sd": 0.2} for state in "BG"}
    model = paper_model(segments=[segment], workouts=fit.development.workouts)
    still = value_defaulted(model, history, DiscountCurve.flat(0), 12).loans.set_index("loan_id")
    assert still["expected_recovery"][["0", "1", "20"]].tolist() == pytest.approx(
        [750, 750, 500], rel=0.01
    )


def book_that_overpays(extra, count=6000):
    """Interest-free loans of 60 instalments of 100. `extra` gives a month's overpayments."""
    rng = np.random.default_rng(2)
    made, owed, ended = (
        END - rng.integers(0, 100, count),
        np.full(count, 6000.0),
        np.zeros(count, int),
    )
    by_choice = np.zeros(count, bool)
    for age in range(1, 61):
        on = (ended == 0) & (made + age <= END)
        owed[on] = np.maximum(owed - 100 - extra(rng, count), 0)[on]
        by_choice |= on & (owed > 0) & (rng.random(count) < 0.01)
        ended[on & (by_choice | (owed == 0))] = age
    status = np.select([ended == 0, ended == 60], ["active", "matured"], "prepaid")
    loans = {"loan_id": range(count), "origination_date": dates(made), "status": status}
    frame = pd.DataFrame(loans).assign(amount=6000, term=60, rate=0, balance=owed * (ended == 0))
    frame["event_date"] = pd.Series(dates(made + ended)).where(ended > 0)
    return Overpayments.of(read(frame).history), by_choice.sum()


@pytest.mark.parametrize(
    ("extra", "credibility"),
    [
        (lambda rng, n: 80.0 * (np.arange(n) % 4 == 0), (0, 3)),
        (lambda rng, n: 400.0 * (rng.random(n) < 0.05), (25, np.inf)),
    ],
    ids=["by habit", "by chance"],
)
def test_the_pace_its_credibility_and_the_payoffs_that_are_only_early_ends(extra, credibility):
    found, by_choice = book_that_overpays(extra)
    assert found.fit.pace == pytest.approx(0.2, abs=0.03)
    assert (
        credibility[0] <= (np.inf if (k := found.fit.credibility) is None else k) <= credibility[1]
    )
    before, after = (
        (h.loans["status"] == "prepaid").sum() for h in (found.history, found.without_early_ends)
    )
    assert before > 1.25 * by_choice and abs(after - by_choice) < (before - by_choice) / 4
    assert found.owed_share(np.array([0.5]))[0] == pytest.approx(0.8, abs=0.04)


def test_a_book_on_its_schedule_has_no_overpayment():
    assert book_that_overpays(lambda rng, n: 0.0, 500)[0].fit.pace == 0
