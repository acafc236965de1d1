"""Each default's account, and what moved in it over a period, on loans that are set out directly.

Every loan lent 1,000 at 1% a month and repays in one piece, so it defaults on 1,010.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from exports import read
from rnpv.basics.months import parse_month
from rnpv.impairment.accounts import cash_between, default_accounts
from rnpv.impairment.write_offs import movements
from worked import TODAY, loan, tape

NOW = parse_month(TODAY)
THEN = NOW - 3
DEFAULT = {"status": "default", "event": NOW - 8, "balance": 0.0, "recovery": 0.0}
OF_A_PANEL = dict.fromkeys(("closed", "written_off", "sold"), np.nan)
HELD = {"balance": 800.0, "exposure": 808.0}


@pytest.fixture(scope="module")
def book():
    """Makes a history from each loan's departures from DEFAULT. With receipts, it is a panel's."""
    history = read(tape(loan("a", rate=0.12, origination_date="2023-06")), as_of=TODAY).history
    usual = history.loans.iloc[0].to_dict() | DEFAULT

    def make(loans, as_of=NOW, receipts=None):
        shape = {} if receipts is None else OF_A_PANEL
        rows = [usual | shape | cells | {"loan_id": name} for name, cells in loans.items()]
        if receipts is not None:
            receipts = pd.DataFrame(receipts, columns=["loan_id", "month", "amount", "cash"])
        return replace(history, loans=pd.DataFrame(rows), as_of=as_of, receipts=receipts)

    return make


def accounts(history, *columns):
    table = default_accounts(history, workout_months=12)[list(columns)]
    return {name: pytest.approx(list(row)) for name, *row in table.itertuples()}


def test_a_default_carries_its_balance_net_of_its_cash(book):
    loans = {
        "gross": HELD | {"recovery": 130},
        "net": HELD | {"balance": 670, "recovery": 130},
        "with costs": HELD | {"recovery": -25},
        "over-recovered": HELD | {"recovery": 900},
        "in credit": {"balance": -5, "recovery": np.nan},
        "no balance": {"balance": np.nan, "recovery": 40},
        "cured": HELD | {"cured": True},
        "paying": {"status": "active", "balance": 1000},
    }
    assert accounts(book(loans), "principal", "cash", "carried", "dropped") == {
        "gross": [800, 130, 670, 0],
        "net": [800, 130, 670, 0],
        "with costs": [800, -25, 800, 0],
        "over-recovered": [800, 900, 0, 0],
        "in credit": [1000, 0, 0, 0],
        "no balance": [1000, 40, 0, 0],
    }


def test_the_archives_last_balance_replaces_the_schedules(book):
    loans = {
        "remembered": {"owed_on_leaving": 650},
        "reported too": {"owed_on_leaving": 650, "exposure": 808},
        "neither": {},
    }
    assert accounts(book(loans), "principal", "rescaled") == {
        "remembered": [650, 0.65],
        "reported too": [650, 1],
        "neither": [1000, 1],
    }


@pytest.mark.parametrize(("cleared", "keeps"), [(2, True), (3, False)])
def test_a_tape_keeps_balances_if_most_that_recovered_show_one(book, cleared, keeps):
    """Three that recovered show a balance. Only the first is old, finished and at its exposure."""
    old = {"event": NOW - 12, "recovery": 130}
    loans = {
        "over": HELD | old,
        "young": HELD | old | {"event": NOW - 11},
        "net": HELD | old | {"balance": 670},
        "blank": HELD | old | {"recovery": np.nan},
        "nothing came": {"recovery": 0},
        **{f"cleared {n}": old for n in range(cleared)},
    }
    found = accounts(book(loans), "carried", "dropped", "is_presumed")
    assert found["over"] == ([0, 800, True] if keeps else [670, 0, False])
    assert found["young"] == [670, 0, False]
    assert found["net"] == [670, 0, False]
    assert found["blank"] == [800, 0, False]


def test_a_panel_says_which_defaults_were_lost_and_dates_their_cash(book):
    loans = {
        "written off": {"written_off": NOW - 2, "recovery": 999},
        "open": HELD | {"workout_open": True},
        "awaited": {"written_off": NOW - 2, "workout_open": True},
        "repaid": {},
        "sold": {"written_off": NOW, "sold": NOW},
        "twice": {"written_off": NOW, "second_event": NOW - 1, "second_recovery": 35},
    }
    receipts = [
        ("written off", NOW - 2, 70, True),
        ("written off", NOW, 5, True),
        ("written off", NOW, 600, False),
        ("twice", NOW - 6, 400, True),
    ]
    assert accounts(book(loans, receipts=receipts), "cash", "is_loss", "is_sold") == {
        "written off": [75, True, False],
        "open": [0, True, False],
        "awaited": [0, True, False],
        "repaid": [0, False, False],
        "sold": [0, True, True],
        "twice": [35, True, False],
    }


def test_only_a_panel_that_keeps_balances_drops_those_of_its_write_offs(book):
    loans = {"gone": HELD | {"written_off": NOW}, "open": HELD | {"workout_open": True}}
    for keeps, carried in ((1.0, 0), (np.nan, 800)):
        marked = {name: cells | {"balance_is_permanent": keeps} for name, cells in loans.items()}
        found = accounts(book(marked, receipts=[("gone", NOW, 0, True)]), "carried", "dropped")
        assert found == {"gone": [carried, 800 - carried], "open": [800, 0]}


def test_cash_between_two_months_includes_both(book):
    receipts = [("a", THEN + ahead, 10**ahead, True) for ahead in range(4)]
    first = pd.Series({"a": THEN + 1, "b": THEN})
    dated = book({"a": {}, "b": {}}, receipts=receipts)
    assert cash_between(dated, first, THEN + 2).tolist() == [110, 0]
    assert cash_between(book({"a": {}, "b": {}}), first, NOW).tolist() == [0, 0]


def moved(then, now, balances=(), impaired=()):
    amounts = (pd.Series(dict(given), dtype=float) for given in (balances, impaired))
    table, warnings = movements(then, now, *amounts, workout_months=12)
    return {name: pytest.approx(list(row)) for name, *row in table.itertuples()}, warnings


PAYING = {"status": "active", "event": THEN, "balance": 940, "recovery": np.nan}


def test_a_tapes_write_offs_and_recoveries(book):
    """Each has its row three months ago, its row today, and what was written off and recovered."""
    stories = {
        "worked out": (HELD | {"recovery": 130}, {"recovery": 340}, [460, 0]),
        "more than it owed": (HELD, {"recovery": 830}, [0, 30]),
        "costs": (HELD, {"recovery": -25}, [800, -25]),
        "long gone": ({"recovery": 60}, {"recovery": 105}, [0, 45]),
        "failed at once": (PAYING, {"event": THEN + 1, "recovery": 70}, [940, 70]),
        "paid once more": (PAYING, {"event": THEN + 2}, [1000, 0]),
        "new, and failed": (None, {"event": THEN + 1}, [1000, 0]),
        "added to the past": (None, {"event": THEN, "recovery": 70}, [0, 0]),
        "put back": ({"recovery": 60}, {"balance": 900, "recovery": 85}, [0, 925]),
        "cured": ({"recovery": 60}, PAYING, [0, 940]),
        "repaid more than it owed": ({"recovery": 1060}, {"status": "prepaid"}, [0, 0]),
        "failed anew": ({"recovery": 60}, {"event": THEN + 1}, [1000, 940]),
        "still held": (HELD, HELD, None),
    }
    then = book({name: story[0] for name, story in stories.items() if story[0]}, THEN)
    now = book({name: story[1] for name, story in stories.items()})
    balances = dict.fromkeys(("failed at once", "paid once more"), 940)
    impaired = {"worked out": 670, "more than it owed": 800, "costs": 800, "still held": 800}
    expected = {name: story[2] for name, story in stories.items() if story[2]}
    assert moved(then, now, balances, impaired) == (expected, [])


def test_a_rewound_tape_recovers_nothing_since_its_cash_has_no_dates(book):
    now = replace(book({"a": {"recovery": 340}}), rewound_from=NOW + 9)
    assert moved(book({"a": HELD}, THEN), now, impaired={"a": 800}) == ({"a": [800, 0]}, [])


@pytest.mark.parametrize(("months_held", "expected"), [(3, [940, 340]), (4, [640, 40])])
def test_a_panels_cash_repays_a_default_that_was_confirmed_before_its_write_off(
    book, months_held, expected
):
    """7 came while it was late, 300 with the write-off, and 40 a month after."""
    month = NOW - 1
    receipts = [("a", THEN, 7, True), ("a", month, 300, True), ("a", NOW, 40, True)]
    then = book({"a": PAYING}, THEN, [("a", THEN, 7, True)])
    now = book({"a": {"event": month - months_held, "written_off": month}}, NOW, receipts)
    assert moved(then, now, {"a": 940}) == ({"a": expected}, [])


def test_losses_that_the_file_does_not_explain_are_counted_in_a_warning(book):
    gone = {"written_off": NOW, "sold": NOW}
    receipts = [("for a sum", NOW, 250, True), ("fallen", NOW, 20, True)]
    names = ("for nothing", "for a sum", "called sold", "vanished", "fallen")
    then = book(dict.fromkeys(names, HELD), THEN, [("fallen", THEN, 0, True)])
    today = {
        "for nothing": gone,
        "for a sum": gone,
        "called sold": {"status": "sold"},
        "fallen": HELD | {"balance": 735, "workout_open": True},
    }
    impaired = dict.fromkeys(names, 800) | {"vanished": 500, "was written off": 0}
    table, (presumed, fallen) = moved(then, book(today, NOW, receipts), impaired=impaired)
    assert table == {
        "for nothing": [800, 0],
        "for a sum": [550, 0],
        "called sold": [800, 0],
        "vanished": [500, 0],
    }
    assert "3 loans in stage 3 in full, 2,100 in all" in presumed
    assert "1 loan in default fell by 45 more" in fallen


def test_a_correction_to_a_panels_earlier_recoveries_is_no_cash_of_the_period(book):
    loans = {"a": {"written_off": THEN - 1}, "b": {"written_off": THEN - 1}}
    then = book(loans, THEN, [("a", THEN, 200, True), ("b", THEN - 1, 50, True)])
    today = [("a", THEN, 180, True), ("a", THEN + 1, 35, True), ("b", THEN - 1, 55, True)]
    table, (warning,) = moved(then, book(loans, NOW, today))
    assert table == {"a": [0, 35], "b": [0, 0]}
    assert "recoveries of 2 loans in default were restated, by -15 in all" in warning


def test_a_fall_in_a_tapes_recovery_is_such_a_correction(book):
    then = book({"a": {"recovery": 200}, "b": {"recovery": 50}}, THEN)
    table, (warning,) = moved(then, book({"a": {"recovery": 180}, "b": {"recovery": 55}}))
    assert table == {"a": [0, 0], "b": [0, 5]}
    assert "recoveries of 1 loan in default were restated, by -20 in all" in warning


def recovered(amounts, book, as_of=NOW):
    """The first three workouts are over, and the last is open."""
    events = (THEN - 13, THEN - 20, THEN - 20, THEN - 12)
    rows = zip("abcd", events, amounts, strict=True)
    return book({name: {"event": event, "recovery": cash} for name, event, cash in rows}, as_of)


@pytest.mark.parametrize(
    ("today", "cash", "words"),
    [
        ([110, 220, 390, 470], [0, 0, 0, 30], "4 loans in default were restated, by +160"),
        ([90, 180, 300, 390], [0, 0, 0, 30], "3 loans in default were restated, by -70"),
        ([100, 206, 300, 430], [0, 6, 0, 30], "includes 6 on 1 loan whose workouts should be over"),
        ([100, 204, 300, 430], [0, 4, 0, 30], None),
    ],
)
def test_a_change_in_most_finished_workouts_is_a_correction_of_them_all(book, today, cash, words):
    table, warnings = moved(recovered([100, 200, 300, 400], book, THEN), recovered(today, book))
    assert table == {name: [0, amount] for name, amount in zip("abcd", cash, strict=True)}
    assert [words in warning for warning in warnings] == ([True] if words else [])
