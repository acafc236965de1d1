"""How each loan stands on the last day of its history, read off its row by hand."""

import numpy as np
import pytest

from exports import read
from rnpv.basics.months import parse_month
from rnpv.valuation.portfolio import NO_BALANCE, PAST_TERM, Portfolio, column_of
from worked import TODAY, loan, panel, tape

LEVEL = {"repayment": "level", "amount": 3600}
EXTENDED = {"term": 10, "maturity_date": "2026-05"}
LOANS = tape(
    loan("by schedule", **LEVEL, balance=None),
    loan("floating", origination_date="2025-07", balance=870, index="SOFR", margin=0.01),
    loan("one behind", "late", event_date="2025-12", days_past_due=70),
    loan("two behind", "late", event_date="2025-11"),
    loan("30 days", days_past_due=30),
    loan("31 days", days_past_due=31),
    loan("63 days", days_past_due=63),
    loan("balloon due next month", term=13),
    loan("balloon due today", term=12),
    loan("balloon due in September", term=9),
    loan("balloon due in August", term=8),
    loan("balloon without a balance", term=12, balance=None),
    loan("cents left", **LEVEL, term=12, balance=0.4),
    loan("late at its end", "late", **LEVEL, term=11, event_date="2025-11", balance=330),
    loan("extended", **LEVEL, **EXTENDED, balance=None),
    loan("paid off", "prepaid", event_date="2025-06", balance=0),
    loan("failed", "default", event_date="2025-06"),
)
"""Unless a row says otherwise, it was lent twelve months ago."""


@pytest.fixture(scope="session")
def history():
    return read(LOANS, as_of=TODAY).history


@pytest.fixture(scope="session")
def monthly_history():
    """Four instalments unpaid are a default."""
    stories = {
        "sound": [0] * 12,
        "cured": [0, 1, 2, 3, 4, 0, 0, 0, 0, 0, 0, 0],
        "late again": [0, 1, 2, 3, 4, 0, 0, 0, 0, 0, 0, 1],
        "helped": [0] * 11 + [{"forbearance": "yes"}],
    }
    return read(panel(stories), as_of=TODAY).history


def rows(portfolio, *columns):
    table = portfolio.loans.set_index("loan_id")[list(columns)]
    return {name: tuple(row) for name, *row in table.itertuples()}


def test_the_status_age_and_arrears_of_each_open_loan(history):
    """A loan past its term stands one month before its end. Its month of maturity is overdue."""
    found = rows(Portfolio.of(history), "status", "age", "remaining", "unpaid", "overdue")
    assert found == {
        "by schedule": ("performing", 12, 24, 0, 0),
        "floating": ("performing", 5, 31, 0, 0),
        "one behind": ("late", 12, 24, 1, 0),
        "two behind": ("late", 12, 24, 2, 0),
        "30 days": ("performing", 12, 24, 0, 0),
        "31 days": ("performing", 12, 24, 0, 0),
        "63 days": ("performing", 12, 24, 0, 0),
        "balloon due next month": ("performing", 12, 1, 0, 0),
        "balloon due today": ("performing", 11, 1, 0, 1),
        "balloon due in September": ("performing", 8, 1, 0, 4),
        "balloon due in August": ("performing", 7, 1, 0, 5),
        "balloon without a balance": ("performing", 11, 1, 0, 0),
        "cents left": ("performing", 11, 1, 0, 1),
        "late at its end": ("late", 10, 1, 2, 2),
        "extended": ("performing", 12, 5, 0, 0),
    }


def left_out(portfolio):
    return {name: reason for name, (reason,) in rows(portfolio, "excluded").items() if reason}


def test_past_its_term_only_a_late_loan_or_a_balloon_of_the_last_three_months_is_valued(history):
    assert left_out(Portfolio.of(history)) == {
        "balloon due in August": PAST_TERM,
        "balloon without a balance": PAST_TERM,
        "cents left": PAST_TERM,
        "extended": NO_BALANCE,
    }


def test_the_balance_is_the_files_or_else_the_schedules(history):
    found = rows(Portfolio.of(history), "balance", "reported", "floats", "failing")
    assert found["by schedule"] == (pytest.approx(24 * 100), False, False, False)
    assert found["floating"] == (870, True, True, False)


def test_for_the_allowance_a_loan_is_as_late_as_its_maturity_or_its_days_show(history):
    """An instalment is unpaid for each 31 days begun. A late loan's own count beats its days."""
    portfolio = Portfolio.of(history).with_overdue_as_late()
    behind = portfolio.loans.query("unpaid > 0 or status == 'late'")
    assert set(behind["status"]) == {"late"}
    assert behind.set_index("loan_id")["unpaid"].to_dict() == {
        "one behind": 1,
        "two behind": 2,
        "31 days": 1,
        "63 days": 3,
        "balloon due today": 1,
        "balloon due in September": 4,
        "balloon due in August": 5,
        "cents left": 1,
        "late at its end": 2,
    }
    assert left_out(portfolio) == {"balloon without a balance": PAST_TERM, "extended": NO_BALANCE}


def test_a_cured_default_is_called_so_unless_it_is_late_again(monthly_history):
    portfolio = Portfolio.of(monthly_history)
    assert rows(portfolio, "status", "cured", "forborne") == {
        "sound": ("performing", False, False),
        "cured": ("cured default", True, False),
        "late again": ("late", True, False),
        "helped": ("performing", False, True),
    }
    last_in_arrears = rows(portfolio, "last_in_arrears")
    assert last_in_arrears["cured"] == (parse_month("2025-05"),)
    assert np.isnan(last_in_arrears["sound"])


def test_loans_are_selected_by_the_month_or_the_year_of_lending(history):
    two = history.only(history.loans["loan_id"].isin(["by schedule", "floating"]).to_numpy())
    assert column_of(two, "origination_date").tolist() == ["2024-12", "2025-07"]
    assert column_of(two, "vintage").tolist() == [2024, 2025]
    assert column_of(two, "amount").tolist() == [3600, 1000]
    assert column_of(two, "branch") is None
    assert column_of(two, "zone") is None
