"""What a panel's balances and recoveries say of a default's workout."""

import pytest

from exports import read
from rnpv import InputError
from worked import flat_model, panel, provided

BEHIND = [1, 2, 3, 4]
HELD = {"status": "default"}
GONE = {"status": "default", "balance": 0}


def recovering(*amounts):
    """A loan of 1,000 that is written off, with these in its recovery column."""
    return panel({"a": [*BEHIND, *(GONE | {"recovery": amount} for amount in amounts)]})


def doubts(reading):
    return [warning for warning in reading.quality.warnings if "recovery_rows" in warning]


def test_recoveries_that_could_be_totals_are_given_under_both_readings():
    loans = recovering(100, 100, 265, 265)
    (warning,) = doubts(read(loans))
    assert "730 as monthly cash, and to 265 as running totals" in warning
    for stated, amount in (("monthly", 730), ("cumulative", 265)):
        reading = read(loans, recovery_rows=stated)
        assert (reading.history.loans["recovery"].item(), doubts(reading)) == (amount, [])


def test_recoveries_that_fall_are_cash_without_a_warning():
    reading = read(recovering(265, 100, 130))
    assert (reading.history.loans["recovery"].item(), doubts(reading)) == (495, [])


def test_totals_that_would_recover_the_debt_twice_over_stop_the_run():
    with pytest.raises(InputError, match="recovery_rows"):
        read(recovering(300, 600, 600, 600))


def test_a_default_with_a_balance_is_an_open_workout_and_no_blank_write_off():
    stories = {
        "held": [*BEHIND, *[HELD] * 14],
        "paid": [*BEHIND, GONE | {"recovery": 400}, *[GONE] * 13],
    }
    reading = read(panel(stories))
    loans = reading.history.loans.set_index("loan_id")
    assert loans["workout_open"].to_dict() == {"held": True, "paid": False}
    assert loans["written_off"].notna().to_dict() == {"held": False, "paid": True}
    assert not [warning for warning in reading.quality.warnings if "blank" in warning]


@pytest.mark.parametrize(("count", "allowance"), [(9, 9 * 600), (10, 0)])
def test_a_panel_whose_old_defaults_all_keep_their_balances_has_written_them_off(count, allowance):
    loans = panel({f"L{n}": [*BEHIND, *[HELD] * 26] for n in range(count)})
    found = provided(loans, flat_model(), as_of="2027-06")
    assert found.total == pytest.approx(allowance)
    assert any("as written off" in warning for warning in found.warnings) == (not allowance)


@pytest.mark.parametrize(("stated", "is_open"), [("permanent", False), ("gross", True)])
def test_the_user_says_whether_a_panel_keeps_balances(stated, is_open):
    for count in (1, 10):
        loans = panel({f"L{n}": [*BEHIND, *[HELD] * 26] for n in range(count)})
        found = read(loans, default_balance=stated).history.loans
        assert found["workout_open"].tolist() == [is_open] * count
        months_to_close = (found["closed"] - found["event"]).dropna()
        assert months_to_close.tolist() == ([] if is_open else [4] * count)


@pytest.mark.parametrize(("stated", "exposure"), [(None, 800), ("gross", 800), ("net", 1100)])
def test_the_user_says_whether_a_panels_balance_is_net_of_early_cash(stated, exposure):
    """The schedule has 1,000, so it explains neither reading."""
    failing = {"months_past_due": 4, "balance": 800, "recovery": 300}
    found = read(panel({"a": [1, 2, 3, failing]}), default_balance=stated).history.loans
    assert found["exposure"].item() == exposure


@pytest.mark.parametrize(
    ("cleared", "stated", "count"), [(1, None, 1), (2, None, 0), (1, "net", 0)]
)
def test_a_small_panel_whose_defaults_mostly_keep_balances_is_asked_about(cleared, stated, count):
    stories = {f"held {n}": [*BEHIND, HELD, HELD] for n in range(2)}
    stories |= {f"gone {n}": [*BEHIND, GONE, GONE] for n in range(cleared)}
    warnings = read(panel(stories), default_balance=stated).quality.warnings
    assert sum("2 loans with the status default, 2,000" in each for each in warnings) == count
