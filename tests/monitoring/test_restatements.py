"""Last month's history, as today's file tells it again."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from exports import read
from rnpv import Params
from rnpv.monitoring.outturn import outturn_checks
from rnpv.monitoring.remembered import with_earlier_balances
from rnpv.monitoring.restatements import restatement_checks
from rnpv.monitoring.review import BREACH
from rnpv.monitoring.snapshot import Snapshot
from rnpv.synthetic.book import Recipe, simulate
from worked import flat_model, flat_segment, loan, panel, tape

BOOK = simulate(Recipe(loans=1500, months=60, seed=6))


def snapshot(loans, month):
    return Snapshot(read(loans, as_of=month).history, BOOK.truth, Params(), pd.DataFrame(), 0.0)


@pytest.fixture(scope="module", params=["tape", "panel"])
def breaches(request):
    """Those of December's file, once some of its columns are changed."""
    is_tape = request.param == "tape"
    today = BOOK.tape() if is_tape else BOOK.panel()
    then = snapshot(BOOK.tape("2025-11") if is_tape else today, "2025-11")

    def after(change):
        checks = restatement_checks(then, snapshot(change(today), "2025-12"))
        return {check.check: check.finding for check in checks if check.result == BREACH}

    return after


def every_tenth(loans):
    return loans["loan_id"].str.endswith("0")


def test_a_month_that_only_goes_on_is_no_restatement(breaches):
    assert breaches(lambda loans: loans) == {}


def test_missing_loans(breaches):
    assert "Missing history" in breaches(lambda loans: loans[~every_tenth(loans)])


def test_every_past_recovery_cut_by_a_tenth(breaches):
    found = breaches(lambda loans: loans.assign(recovery=0.9 * loans["recovery"]))
    assert "changed by -" in found["Restated recoveries"]
    assert "Restated history" in found


@pytest.mark.parametrize("column", ["rate", "term", "amount"])
def test_restated_terms(breaches, column):
    def change(loans):
        restated = loans[column].mask(every_tenth(loans), 2 * loans[column])
        return loans.assign(**{column: restated}, instalment=np.nan)

    assert "Restated history" in breaches(change)


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_restated_balances(factor):
    def with_balances(month, factor):
        loans = BOOK.tape(month)
        owed = snapshot(loans, month).projection.loans.set_index("loan_id")["balance"]
        return snapshot(loans.assign(balance=factor * loans["loan_id"].map(owed)), month)

    then = with_balances("2025-11", 1)
    for times, result in ((1, False), (factor, True)):
        checks = {c.check: c for c in restatement_checks(then, with_balances("2025-12", times))}
        assert (checks["Restated balances"].result == BREACH) == result


@pytest.mark.parametrize(
    ("today", "changed"),
    [
        ({"status": "active", "event_date": None}, 0),
        ({"status": "prepaid", "event_date": "2025-12", "balance": 0}, 0),
        ({"status": "prepaid", "event_date": "2025-06", "balance": 0}, 1),
        ({"event_date": "2025-05"}, 1),
        ({"event_date": "2025-07"}, 0),
        ({"balance": 1004}, 0),
        ({"balance": 1006}, 1),
    ],
)
def test_a_default_may_cure_but_not_move_or_grow(today, changed):
    failed = loan("failed", "default", event_date="2025-06")
    then = replace(snapshot(tape(loan("a"), failed), "2025-11"), model=flat_model())
    now = replace(snapshot(tape(loan("a"), failed | today), "2025-12"), model=flat_model())
    checks = {check.check: check.finding for check in restatement_checks(then, now)}
    assert checks["Restated history"].startswith(f"{changed} loan")


@pytest.mark.parametrize(("term", "changed"), [(6, 0), (36, 1)])
def test_a_loan_that_ends_after_its_term_is_not_backdated(term, changed):
    """A payoff after maturity is dated at the last instalment, in June."""
    ended = loan("b", "matured" if term == 6 else "prepaid", term=term, balance=0)
    ended["event_date"] = "2025-12" if term == 6 else "2025-06"
    then = replace(snapshot(tape(loan("a"), loan("b", term=term)), "2025-11"), model=flat_model())
    now = replace(snapshot(tape(loan("a"), ended), "2025-12"), model=flat_model())
    checks = {check.check: check.finding for check in restatement_checks(then, now)}
    assert checks["Restated history"].startswith(f"{changed} loan")


HUNDRED = tape(*(loan(f"L{number}") for number in range(100)))
WORKED_OUT = {"status": "default", "event_date": "2024-06", "balance": 0, "recovery": 100}
OLD = {"origination_date": "2023-12"}


def changed(loans, count, **cells):
    """With these cells in the first few rows."""
    return tape(
        *(row | (cells if n < count else {}) for n, row in enumerate(loans.to_dict("records")))
    )


def breached(before, after):
    then = replace(snapshot(before, "2025-11"), model=flat_model())
    now = replace(snapshot(after, "2025-12"), model=flat_model())
    return {c.check: c.finding for c in restatement_checks(then, now) if c.result == BREACH}


@pytest.mark.parametrize(
    ("cells", "most", "check"),
    [
        ({"maturity_date": "2028-12"}, 5, "Modified loans"),
        ({"current_rate": 0.05}, 5, "Modified loans"),
        ({"balance": 1025}, 20, "Restated balances"),
        ({"balance": 900}, 20, "Restated balances"),
    ],
)
def test_extensions_resets_fees_and_overpayments_are_ordinary_up_to_a_point(cells, most, check):
    assert breached(HUNDRED, changed(HUNDRED, most, **cells)) == {}
    assert check in breached(HUNDRED, changed(HUNDRED, most + 1, **cells))


def test_late_recoveries_on_a_tape_are_a_restatement_only_if_most_workouts_have_them():
    before = changed(HUNDRED, 10, **WORKED_OUT, **OLD)
    assert breached(before, changed(before, 5, recovery=150)) == {}
    found = breached(before, changed(before, 6, recovery=150))
    assert "in the past (recovery)" in found["Restated history"]


def test_restated_recoveries_are_a_share_of_the_cash_and_not_of_cures():
    def book(recovery):
        lost = [{"status": "default", "balance": 0, "recovery": cash} for cash in (recovery, 0)]
        cured = [0, 1, 2, 3, 4, 5, *[0] * 6]
        return panel({"lost": [0] * 6 + [1, 2, 3, 4, *lost], "cured": cured})

    finding = breached(book(200), book(180))["Restated recoveries"]
    assert "changed by -20, touching 10.00%" in finding


def test_an_old_maturity_that_a_restated_term_makes_early_is_no_prepayment_of_the_month():
    ended = {"origination_date": "2022-12", "event_date": "2024-12", "balance": 0}
    before = changed(HUNDRED, 30, status="matured", term=24, **ended)
    after = changed(before, 30, status="prepaid", term=36)
    after.loc[99, ["status", "event_date", "balance"]] = ["prepaid", "2025-12", 0]
    model = flat_model(segments=[flat_segment(prepayment=0.2)])
    months = pd.DataFrame({"p_bad": [0.0]})
    then = replace(snapshot(before, "2025-11"), model=model, months=months)
    now = replace(snapshot(after, "2025-12"), model=model)
    (check,) = (c for c in outturn_checks(then, now) if c.check == "Prepayments")
    assert check.actual == 1


@pytest.mark.parametrize(("balance", "change"), [(1000, "+0"), (900, "-100, touching 5.00%")])
def test_a_panels_row_for_last_month_is_compared_with_the_one_published(balance, change):
    then = replace(snapshot(panel({"a": [0] * 11, "b": [0] * 11}), "2025-11"), model=flat_model())
    rows = panel({"a": [0] * 12, "b": [*[0] * 10, {"balance": balance}, 0]})
    history = snapshot(rows, "2025-12").history
    history = with_earlier_balances(history, then.history, rows, Params().data)
    checks = restatement_checks(then, replace(then, history=history))
    assert f"changed by {change}" in {c.check: c.finding for c in checks}["Restated balances"]


def test_a_default_that_is_repaid_after_its_term_is_no_restatement():
    before = changed(HUNDRED, 5, status="default", event_date="2025-06", term=9)
    after = changed(before, 5, status="matured", event_date="2025-12", balance=0)
    assert breached(before, after) == {}
