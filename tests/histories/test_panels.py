"""Monthly panels: against the same book as a tape, and loan by loan against the definitions."""

import numpy as np
import pandas as pd
import pytest

from builders import fit
from exports import TERMS, read, troubled, write
from loan_fixtures import assert_same_loans
from rnpv import InputError
from rnpv.basics.months import format_month, parse_month

START = parse_month("2020-01")


@pytest.mark.slow
def test_a_shuffled_panel_gives_the_tapes_counts_and_hazards(book, fitted, tmp_path):
    panel = read(write(book.panel().sample(frac=1, random_state=0), tmp_path / "panel.csv"))
    assert_same_loans(panel, read(book.tape()))
    # The panel's own roll rates would weigh the latest arrears differently from the tape's.
    same = fit(panel.history, valuation={"late_roll_rates": fitted.experience.roll.rates})
    stated = fit(fitted.history, valuation={"late_roll_rates": fitted.experience.roll.rates})
    pd.testing.assert_frame_equal(same.hazards.curves, stated.hazards.curves)
    failed = (book.loans["outcome"] == "default").sum()
    truth = [failed / (failed + (book.loans["slip_months"] >= k).sum()) for k in (1, 2, 3)]
    assert panel.history.roll_rates == pytest.approx(truth, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("apart", [False, True])
def test_a_final_status_on_every_row_or_beside_the_terms(small_book, apart):
    panel, tape = small_book.panel(), small_book.tape().set_index("loan_id")
    panel = panel.assign(status=panel["loan_id"].map(tape["status"]))
    terms = panel[["loan_id", *TERMS, "status"]].drop_duplicates()
    inputs = [terms, panel.drop(columns=[*TERMS, "status"])] if apart else [panel]
    assert_same_loans(read(*inputs), read(small_book.tape()))


@pytest.mark.slow
def test_as_of_sees_exactly_what_was_known_then(small_book):
    cut, then = read(small_book.panel(), as_of="2024-03"), read(small_book.panel("2024-03"))
    pd.testing.assert_frame_equal(cut.history.loans, then.history.loans)
    assert cut.history.roll_rates == then.history.roll_rates
    assert cut.quality.rows.used == then.quality.rows.read
    assert cut.quality.loans.after_as_of == 600 - then.quality.loans.read


def test_every_row_and_loan_is_accounted_for(small_book, tmp_path):
    panel = troubled(small_book)
    reading = read(write(panel, tmp_path / "p.csv"), max_rejected_share=0.05)
    rows, loans, amount = reading.quality.rows, reading.quality.loans, reading.quality.amount
    assert rows.read == len(panel) == rows.used + rows.repeated + rows.rejected
    assert (loans.read, loans.rejected) == (panel["loan_id"].nunique(), 3)
    assert amount.read == amount.used + amount.rejected
    found = panel.iloc[reading.rejected["line"] - 2]
    assert found["loan_id"].fillna("").tolist() == reading.rejected["loan_id"].tolist()
    assert reading.rejected["column"].value_counts().to_dict() == {
        "loan_id": 6, "month": 3, "months_past_due": 3,
    }  # fmt: skip


def story(*rows, first=1, **settings):
    """One interest-free loan of 2,400 over 24 months, a row a month, beside one that sets as_of.

    A row is its arrears, or (arrears, status, further cells); None is a missing month.
    """
    terms = {
        "origination_date": "2020-01",
        "amount": 2400,
        "term": 24,
        "rate": settings.pop("rate", 0),
    }
    end = settings.pop("end", first + len(rows) - 1)
    table = [{"loan_id": "other", "age": end, "months_past_due": 0, "status": "active"}]
    for age, row in enumerate(rows, first):
        if row is not None:
            unpaid, status, *more = row if isinstance(row, tuple) else (row, "active")
            cells = {"loan_id": "it", "age": age, "months_past_due": unpaid, "status": status}
            table.append(cells | dict(*more))
    frame = pd.DataFrame(table).assign(**terms)
    reading = read(frame.assign(month=(START + frame["age"]).map(format_month)), **settings)
    loan = reading.history.loans.set_index("loan_id").loc["it"].copy()
    loan["event"] -= START
    return loan


@pytest.mark.parametrize(
    ("rows", "status", "event"),
    [
        ((0, 1, 2, 0, 0, 1, 2, 3, 4), "default", 6),
        ((0, 1, 1, 1, 2, 3, 4), "default", 4),
        ((0, 1, 2, 3, 0, 0), "active", 6),
        ((0, 0, 1, 2), "late", 3),
        ((0, 1, 2, (None, "default")), "default", 2),
        ((0, 1, 0, 0, (0, "default")), "default", 5),
        ((0, None, None, 3, None, 5), "default", 2),
        ((0, 1, (0, "prepaid"), (0, "prepaid")), "prepaid", 3),
        ((0, 0, (0, "sold")), "sold", 3),
        ((0,) * 23 + ((0, "prepaid"),), "matured", 24),
    ],
)
def test_outcomes(rows, status, event):
    loan = story(*rows)
    assert (loan["status"], loan["event"]) == (status, event)


def test_a_loan_is_at_risk_only_while_it_is_seen():
    loan = story(0, 0, 0, first=10, end=20)
    assert (loan["entry_age"], loan["status"], loan["event"]) == (9, "sold", 12)


def test_forbearance_is_not_default_unless_asked():
    rows = [(unpaid, "active", {"forbearance": "Y"}) for unpaid in range(7)] + [0]
    assert story(*rows)["status"] == "active"
    assert story(*rows, forbearance_defaults=True)["status"] == "default"
    assert story(*rows[:-1], 7)[["status", "event"]].tolist() == ["default", 2]


def test_a_forced_sale_that_is_booked_as_a_payoff_is_no_cure():
    assert story(0, 1, 2, 3, 4, (5, "prepaid", {"recovery": 300}))["recovery"] == 300


def test_recoveries_are_summed_with_their_costs():
    cash = [(5, "default", {"recovery": 300}), (6, "default", {"recovery": -20})]
    loan = story(0, 1, 2, 3, 4, *cash, rate=0.12)
    assert loan["recovery"] == pytest.approx(280)
    assert not loan["workout_open"]
    assert story(0, 1, 2, 3, 4, 5)["workout_open"]


def test_a_cured_default_recovers_what_it_goes_on_to_pay():
    cured = story(0, 1, 2, 3, 4, 0, 0)
    assert cured[["status", "event", "recovery", "cured"]].tolist() == ["default", 2, 2300, True]
    twice = story(0, 1, 2, 3, 4, 0, 0, 1, 2, 3, (4, "default", {"recovery": 50}))
    assert twice[["event", "recovery", "cured"]].tolist() == [2, 600 + 50, False]


@pytest.mark.slow
def test_running_totals_of_recovery_need_the_setting(book):
    panel = book.panel().head(60_000)
    totals = panel.assign(recovery=panel.groupby("loan_id")["recovery"].cumsum())
    with pytest.raises(InputError, match="recovery_rows"):
        read(totals, as_of="2020-01")
    found, usual = (
        reading.history.loans["recovery"]
        for reading in (
            read(totals, as_of="2020-01", recovery_rows="cumulative"),
            read(panel, as_of="2020-01"),
        )
    )
    assert np.allclose(found, usual, equal_nan=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"month": "2026-05"}, "Is a month incomplete"),
        ({"status": "frozen"}, 'line 2, column "status": "frozen" is not a known status'),
    ],
)
def test_one_cell_that_would_bend_the_whole_book_stops_the_run(
    small_book, tmp_path, change, message
):
    panel = small_book.panel().iloc[::-1].copy()
    panel.loc[panel.index[0], list(change)] = list(change.values())
    with pytest.raises(InputError, match=message):
        read(write(panel, tmp_path / "p.csv"))


def owing(balance, status="active", **cells):
    return 0, status, {"balance": balance, **cells}


def test_blank_rows_after_a_write_off_are_not_a_cure():
    loan = story(owing(2300), owing(0, "default", recovery="-"), owing(0, None, recovery=500))
    assert loan[["status", "recovery", "cured"]].tolist() == ["default", 500, False]


@pytest.mark.parametrize("status", ["active", None, "prepaid"])
def test_a_closed_loan_that_stays_is_dated_by_its_balance(status):
    loan = story(*(owing(balance, status) for balance in (2300, 2200, 0, 0, 0)))
    assert loan[["status", "event"]].tolist() == ["prepaid", 3]


def test_a_loan_marked_late_is_never_healthy():
    assert story(0, 0, (0, "late"))[["status", "unpaid"]].tolist() == ["late", 1]


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"months_past_due": 40}, {"balance": 7.0}])
def test_a_loan_whose_rows_disagree_has_no_say_in_the_roll_rates(small_book, change):
    panel = small_book.panel().assign(balance=100.0)
    last = panel.drop_duplicates("loan_id", keep="last")
    doubtful = last[last["status"] == "default"].head(3).assign(**change)
    without = read(panel[~panel["loan_id"].isin(doubtful["loan_id"])]).history.roll_rates
    assert len(without) == 3
    for parts in ([panel, doubtful], [doubtful, panel]):
        assert read(pd.concat(parts), max_rejected_share=0.1).history.roll_rates == without
