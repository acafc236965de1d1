"""Books that no lender could have, each of which a misread would give."""

import pytest

from exports import read
from rnpv import InputError
from rnpv.basics.months import format_month, parse_month


def warnings_of(table, **settings):
    return " ".join(read(table, **settings).quality.warnings)


def test_a_sound_book_raises_nothing(small_book):
    assert warnings_of(small_book.tape()) == warnings_of(small_book.panel()) == ""


@pytest.mark.parametrize("month", ["1965-03", "2099-03"])
def test_a_latest_month_that_no_book_has_stops_unless_it_is_stated(read_tape, month):
    with pytest.raises(InputError, match=f"the latest month is {month}"):
        read_tape({"origination_date": month})
    assert len(read_tape({"origination_date": month}, as_of=month).history.loans) == 1


def test_events_at_the_ends_of_quarters_are_noticed_and_can_be_spread(small_book):
    tape = small_book.tape()
    ended = tape["status"].isin(["prepaid", "sold"])
    months = tape["event_date"][ended].str[:7].map(parse_month)
    tape.loc[ended, "event_date"] = (months // 3 * 3 + 2).map(format_month)
    assert 'set "data.report_months" to 3' in warnings_of(tape)
    assert warnings_of(tape, report_months=3) == ""


def test_every_default_recovering_in_full(small_book):
    tape = small_book.tape()
    tape["recovery"] = (1.05 * tape["amount"]).where(tape["status"] == "default")
    assert "recover in full" in warnings_of(tape)


def test_loans_marked_current_in_arrears(small_book):
    panel = small_book.panel()
    last = (panel["month"] == panel["month"].max()) & (panel["status"] == "active")
    seasoned = panel["origination_date"] < sorted(panel["month"].unique())[-6]
    panel.loc[panel.index[last & seasoned][:20], "months_past_due"] = 2
    assert "20 loans marked as current" in warnings_of(panel)


def test_ids_that_a_spreadsheet_rounded(read_tape):
    with pytest.raises(InputError, match=r'"1.23457E\+15" look as if a spreadsheet has rounded'):
        read_tape({"loan_id": "1.23457E+15"}, {"loan_id": "1.23457E+15"})
    cut = [{"loan_id": f"4000123412341{n}1000"} for n in range(3)]
    assert "rounded" in read_tape(*cut).quality.warnings[0]
    assert not read_tape(*({"loan_id": f"400012341234100{n}"} for n in range(3))).quality.warnings


def test_segments_that_differ_only_by_case(read_tape):
    [warning] = read_tape(
        {"segment": "Prime"}, {"segment": "PRIME"}, {"segment": "Sub"}
    ).quality.warnings
    assert '"PRIME" and "Prime" differ only by case' in warning
