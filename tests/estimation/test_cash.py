"""Slow recoveries and overpayments, on synthetic books whose truth is known by construction."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import by_hand
from builders import paper_model, projected
from exports import read
from rnpv import InputError, Params
from rnpv.basics.months import format_month, parse_month
from rnpv.estimation.recovery import fit_recoveries
from rnpv.histories.overpayments import Overpayments
from rnpv.params import RecoveryParams

END = parse_month("2025-12")
ONE_STATE = SimpleNamespace(months=pd.DataFrame({"month": [END], "p_bad": [0.0]}), two_states=False)
TERMS = {"amount": 1000, "term": 360, "rate": 0, "repayment": "interest_only"}


def dates(months):
    return [format_month(month) for month in months]


def recoveries(frame):
    history = read(frame, as_of="2025-12", observed_from="2000-01").history
    return history, fit_recoveries(history, ONE_STATE, RecoveryParams())


def defaulted(history, fit):
    """Undiscounted, under a model with the fitted recovery."""
    recovery = {state: {"mean": z.mean, "sd": z.sd} for state, z in fit.states.items()}
    segment = paper_model().segments[0].model_dump() | {"recovery": recovery}
    model = paper_model(segments=[segment], workouts=fit.development.workouts)
    settings = Params(valuation={"discount_rate": 0}, recovery={"workout_months": 12})
    return projected(model, history, settings).defaulted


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
    truth = 600 * np.maximum(1 - (END - history.loans["event"]) / 30, 0).sum()
    found = defaulted(history, fit)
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


def slow_sales(months, open_as):
    """A third cure at 6 months. The others are sold for half after 12 to 47: Z is two thirds."""
    rng = np.random.default_rng(3)
    age, cures, sale = (
        rng.integers(3, months, 3000),
        rng.random(3000) < 1 / 3,
        rng.integers(12, 48, 3000),
    )
    final, done = np.where(cures, 1000, 500), age >= np.where(cures, 6, sale)
    loans = {"loan_id": range(3000), "origination_date": dates(END - age - 5), "status": "default"}
    frame = pd.DataFrame(loans | TERMS).assign(event_date=dates(END - age))
    frame["recovery"] = np.where(done, final, open_as)
    return frame.assign(balance=1000 * ~done) if open_as == 0 else frame, final[~done].sum()


@pytest.mark.parametrize("open_as", [0, np.nan])
@pytest.mark.parametrize("months", [30, 100])
def test_a_tapes_open_workouts_are_completed_in_a_young_book_as_in_an_old(months, open_as):
    frame, to_come = slow_sales(months, open_as)
    history, fit = recoveries(frame)
    assert fit.states["G"].mean == pytest.approx(2 / 3, abs=0.04)
    assert any("still open then" in warning for warning in fit.warnings) == (months == 30)
    assert defaulted(history, fit).loans["expected_recovery"].sum() == pytest.approx(
        to_come, rel=0.1
    )


def test_cures_alone_give_no_recovery():
    with pytest.raises(InputError, match=r"(?s)0 workouts have ended.*State an assumption"):
        fit_recoveries(
            read(slow_sales(12, 0)[0]).history, ONE_STATE, RecoveryParams(workout_months=6)
        )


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
    still = defaulted(history, fit).loans.set_index("loan_id")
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


@pytest.mark.parametrize(
    "shown",
    [
        lambda owed, paying, rng: np.where(rng.random(len(owed)) < 0.4, 1.01 * owed - paying, owed),
        lambda owed, paying, rng: owed * rng.normal(1, 0.01, len(owed)),
    ],
    ids=["paid early", "noisy"],
)
def test_balances_that_are_only_early_or_noisy_show_no_overpayment(shown):
    rng, flows = np.random.default_rng(0), by_hand.payments(6000, 60, 0.01)
    age = rng.integers(0, 59, 2000)
    owed = np.array([by_hand.owed_after(6000, 0.01, flows, months) for months in age])
    loans = {"loan_id": range(2000), "origination_date": dates(END - age), "status": "active"}
    frame = pd.DataFrame(loans).assign(amount=6000, term=60, rate=0.12, event_date=None)
    assert (
        Overpayments.of(read(frame.assign(balance=shown(owed, flows[0], rng))).history).fit.pace
        == 0
    )
