"""A month's roll-forward against sums by hand."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from exports import read
from rnpv import Params
from rnpv.impairment.roll_forward import EXPENSE
from rnpv.monitoring.comparison import roll_allowance
from rnpv.monitoring.remembered import remembering
from rnpv.monitoring.snapshot import Bridge, Snapshot
from worked import SLOPE, economy, flat_model, flat_segment, loan, loss, panel, provided, tape

YEAR = loss(12)


def month(as_of, loans, model=None, basis="ifrs9", overlay=0, **settings):
    overlays = [{"amount": overlay, "reason": "Floods"}]
    allowance = {"basis": basis, "overlays": overlays}
    params = Params(valuation={"late_roll_rates": [0.5]}, allowance=allowance, **settings)
    history = read(loans, as_of=as_of).history
    return Snapshot(history, model or flat_model(), params, pd.DataFrame(), 0.0)


def rolled(then, now):
    table, _ = roll_allowance(Bridge(then, now))
    return table.set_index("cause")


def assert_rolls(then, now, expected):
    """`expected` has the three stages of each cause that is not 0."""
    table = rolled(then, now)
    for cause, row in table[["stage_1", "stage_2", "stage_3"]].iterrows():
        assert row.tolist() == pytest.approx(expected.get(cause, [0, 0, 0])), cause
    return table


def test_new_repaid_failed_and_moved_loans_and_a_refit():
    then = month("2025-12", tape(*map(loan, "abcd")))
    later = tape(
        loan("a"),
        loan("b", forbearance="yes"),
        loan("c", "prepaid", event_date="2026-01", balance=0),
        loan("d", "default", event_date="2026-01", balance=0),
        loan("e"),
    )
    refitted = loss(12, 0.02)
    expected = {
        "opening": [4 * YEAR, 0, 0],
        "new_loans": [refitted, 0, 0],
        "repaid": [-YEAR, 0, 0],
        "transfers": [-YEAR, YEAR, 0],
        "remeasured": [0, loss(23) - YEAR, 0],
        "refit": [refitted - YEAR, loss(23, 0.02) - loss(23), 0],
        "write_off_losses": [1000 - YEAR, 0, 0],
        "written_off": [-1000, 0, 0],
        "closing": [2 * refitted, loss(23, 0.02), 0],
    }
    table = assert_rolls(then, month("2026-01", later, flat_model(0.02), overlay=25), expected)
    assert table["overlay"][["opening", "overlay", "closing"]].tolist() == [0, 25, 25]


GONE = {"status": "default", "balance": 0}
EVENTFUL = panel(
    {
        "sound": [0] * 13,
        "lost": [0] * 7 + [1, 2, 3, 4, 5, GONE | {"recovery": 250}],
        "cured": [0] * 7 + [1, 2, 3, 4, 5, 0],
        "found": [1, 2, 3, 4, GONE | {"recovery": 0}, *[GONE] * 7, GONE | {"recovery": 150}],
    }
)


def test_a_write_off_a_recovery_and_a_cure():
    """As in docs/allowance.md. The workout of `lost` brings 250, and 750 is written off."""
    expected = {
        "opening": [YEAR, 0, 1200],
        "transfers": [0, 600, -600],
        "remeasured": [0, loss(23) - 600, 0],
        "write_off_losses": [0, 0, 150],
        "recovery_gains": [0, 0, -150],
        "written_off": [0, 0, -750],
        "recovered": [0, 0, 150],
        "closing": [YEAR, loss(23), 0],
    }
    table = assert_rolls(month("2025-12", EVENTFUL), month("2026-01", EVENTFUL), expected)
    total = table["total"]
    expense = total["closing"] - total["opening"] + 750 - 150
    assert total[list(EXPENSE)].sum() == pytest.approx(expense)


@pytest.mark.parametrize("first", ["2025-11", "2025-12"])
@pytest.mark.parametrize(("months_paid", "written_off"), [(0, 2500), (1, 2300)])
def test_a_loan_is_written_off_at_what_it_owed_when_it_failed(first, months_paid, written_off):
    """The lender's balance was 2,500, where 12 instalments of 100 leave 2,400 by the schedule."""
    start = pd.Period(first)
    terms = {"repayment": "level", "amount": 3600, "origination_date": str(start - 12)}
    then = month(first, tape(loan("a", balance=2500, **terms)))
    failed = loan("a", "default", event_date=str(start + 1 + months_paid), balance=0, **terms)
    table = rolled(then, month(str(start + 3), tape(failed)))
    assert table["total"]["written_off"] == pytest.approx(-written_off)


LOST = loan("a", "default", event_date="2025-06", balance=0, recovery=100)


@pytest.mark.parametrize(
    ("today", "expected"),
    [
        (LOST, {}),
        (loan("a", "sold", event_date="2026-01", balance=0), {}),
        (loan("a", "prepaid", event_date="2026-01", balance=0), {"recovered": 900}),
        (loan("a"), {"recovered": 900, "closing": YEAR}),
        (LOST | {"balance": 900}, {"recovered": 900, "closing": 900 - 300}),
        (LOST | {"event_date": "2026-01", "recovery": 0}, {"recovered": 900, "written_off": -1000}),
    ],
)
def test_a_written_off_loan_that_comes_back_is_recovered(today, expected):
    """It lost 900. It stays so, is sold, is repaid, cures, is put back, or cures and fails anew."""
    others = [loan(name, "default", event_date="2025-03", balance=0, recovery=50) for name in "bc"]
    then = month("2025-12", tape(LOST, *others))
    total = rolled(then, month("2026-01", tape(today, *others)))["total"]
    names = ["new_loans", "written_off", "recovered", "closing"]
    assert total[names].tolist() == pytest.approx([expected.get(name, 0) for name in names])


@pytest.mark.parametrize("basis", ["ifrs9", "cecl"])
def test_a_write_off_is_remembered_at_its_amount_and_not_at_the_schedules(basis):
    """It had overpaid, and owed 600 of 1,000. 40% of that is expected, three months later."""
    gone = loan("a", "default", event_date="2025-12", balance=0, recovery=0)
    stories = {"2025-11": loan("a", balance=600), "2025-12": gone, "2026-01": gone}
    stories["2026-02"] = loan("a", "prepaid", event_date="2026-02", balance=0)
    model = flat_model(workouts={"timing": [0, 0, 0, 1]})
    then, *later = (month(as_of, tape(row), model, basis) for as_of, row in stories.items())
    found = []
    for now in later:
        informed = replace(now, history=remembering(now.history, then.history, now.params))
        total = rolled(then, informed)["total"]
        then = informed
        found.append(total[["written_off", "recovered", "closing"]].tolist())
    expected = -240 * (basis == "cecl")
    assert np.array(found) == pytest.approx(
        np.array([[-600, 0, expected], [0, 0, expected], [0, 600, 0]])
    )


def marked(unpaid, **cells):
    return {"status": "default", "months_past_due": unpaid, **cells}


REPAID = {"status": "prepaid", "balance": 0}


@pytest.mark.parametrize(
    ("story", "written_off", "recovered"),
    [
        ([marked(4), 0, REPAID], 0, 0),
        ([marked(4), marked(5), REPAID], 0, 0),
        ([4, {"months_past_due": 5, "balance": 800, "recovery": 200}, REPAID], 0, 0),
        ([4, 5, REPAID | {"recovery": 300}], 700, 0),
        ([marked(4), marked(5), GONE | {"recovery": 300}], 700, 0),
        ([marked(4), marked(5), GONE | {"recovery": 300, "balance": None}], 700, 0),
        ([0, {"months_past_due": 1, "balance": 600, "recovery": 400}, GONE], 600, 0),
        ([4, GONE, GONE | {"recovery": 300}], 0, 300),
    ],
)
def test_how_a_panels_default_ends(story, written_off, recovered):
    """The status default, with a balance, only marks a workout. Another loan was written off."""
    loans = panel({"a": [0] * 7 + [1, 2, 3, *story], "b": [1, GONE | {"recovery": 5}]})
    total = rolled(month("2025-12", loans), month("2026-01", loans))["total"]
    assert [-total["written_off"], total["recovered"]] == pytest.approx([written_off, recovered])


def test_cash_from_before_a_default_was_confirmed_is_lost_once_and_recovered_once():
    """A sale brings 400 while it is late. The other 600 is written off, and it is reinstated."""
    sold = {"months_past_due": 2, "balance": 600, "recovery": 400}
    loans = panel({"a": [0] * 10 + [1, sold, GONE, {"balance": 600}]})
    then, gone, back = (month(as_of, loans) for as_of in ("2025-12", "2026-01", "2026-02"))
    gone = replace(gone, history=remembering(gone.history, then.history, gone.params))
    moves = [rolled(*pair)["total"] for pair in ((then, gone), (gone, back))]
    assert [[m["written_off"], m["recovered"]] for m in moves] == [[-600, 0], [0, 600]]


def test_without_balances_a_cure_undoes_the_write_off_and_a_second_default_is_another():
    loans = panel({"a": [0] * 3 + [1, 2, 3, 4, 0, 1, 2, 3, 4]}).drop(columns="balance")
    months = [month(f"2025-{number:02}", loans) for number in (6, 7, 8, 11, 12)]
    moves = [rolled(*pair)["total"][["written_off", "recovered"]] for pair in pairwise(months)]
    assert np.array(moves).tolist() == [[-1000, 0], [0, 1000], [0, 0], [-1000, 0]]


FAILED = loan("a", "default", event_date="2025-06")
STOPS = panel({"a": [0] * 7 + [1, 2, 3, 4, 5], "b": [0] * 13})


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (STOPS, STOPS),
        (tape(FAILED, loan("b")), tape(loan("b"))),
        (tape(FAILED, loan("b")), tape(FAILED | {"status": "sold", "balance": 0}, loan("b"))),
    ],
)
@pytest.mark.parametrize("basis", ["ifrs9", "cecl"])
def test_a_default_that_goes_for_no_known_sum_is_written_off_with_a_warning(before, after, basis):
    bridge = Bridge(month("2025-12", before, basis=basis), month("2026-01", after, basis=basis))
    table, (warning,) = roll_allowance(bridge)
    stage_3 = table.set_index("cause")["stage_3"]
    expected = {"opening": 600, "write_off_losses": 400, "written_off": -1000}
    assert stage_3[stage_3 != 0].to_dict() == pytest.approx(expected)
    assert "writes off 1 loan in stage 3 in full, 1,000 in all" in warning


@pytest.mark.parametrize(("recovery", "amount"), [(None, "300"), (100, "200"), (300, None)])
def test_a_fall_in_a_defaults_balance_beyond_its_cash_is_named(recovery, amount):
    fallen = {"months_past_due": 6, "balance": 700, "recovery": recovery}
    loans = panel({"a": [0] * 7 + [1, 2, 3, 4, 5, fallen]})
    _, warnings = roll_allowance(Bridge(month("2025-12", loans), month("2026-01", loans)))
    assert [f"fell by {amount} more" in each for each in warnings] == [True] * bool(amount)


def test_a_loan_that_is_left_out_is_neither_repaid_nor_written_off():
    """`a` was rejected, `b` took a term that the model lacks, and `c` one that it has."""
    model = flat_model(segments=[flat_segment(term=36)])
    then = month("2025-12", tape(FAILED, loan("b"), loan("c", term=48)), model)
    now = month("2026-01", tape(loan("b", term=48), loan("c")), model)
    expected = {"opening": [YEAR, 0, 600], "left_out": [0, 0, -600], "closing": [YEAR, 0, 0]}
    assert_rolls(then, replace(now, rejected=["a"]), expected)


def test_a_quarter_writes_off_and_recovers_what_its_months_do():
    """Each workout brings 300 as it ends and 200 a month later. `c` has none before its end."""
    ending = [GONE | {"recovery": 300}, GONE | {"recovery": 200}]
    stories = {
        "a": [0] * 7 + [1, 2, 3, 4, 5, *ending, GONE],
        "b": [0] * 9 + [1, 2, 3, 4, *ending],
        "c": [0] * 12 + [*ending, GONE],
    }
    months = [month(m, panel(stories)) for m in ("2025-12", "2026-01", "2026-02", "2026-03")]
    by_month = sum(rolled(*pair)["total"] for pair in pairwise(months))
    at_once = rolled(months[0], months[-1])["total"]
    for total in (by_month, at_once):
        assert total[["written_off", "recovered"]].tolist() == pytest.approx([-2400, 900])


@pytest.mark.parametrize(("grade", "cause"), [("B", "ageing"), ("New", "refit")])
def test_a_move_to_a_segment_that_last_months_model_has_is_no_refit(grade, cause):
    segments = [flat_segment(name="A", segment="A"), flat_segment(0.02, name="B", segment="B")]
    then = month("2025-12", tape(loan("a", segment="A")), flat_model(segments=segments))
    fuller = flat_model(segments=[*segments, flat_segment(0.02, name="New", segment="New")])
    worse = loss(12, 0.02)
    expected = {"opening": [YEAR, 0, 0], cause: [worse - YEAR, 0, 0], "closing": [worse, 0, 0]}
    assert_rolls(then, month("2026-01", tape(loan("a", segment=grade)), fuller), expected)


def test_under_cecl_a_recovery_that_was_expected_is_no_gain():
    """Half of the usual 400 comes a month after the write-off, and half a month later."""
    loans = panel({"gone": [0] * 11 + [GONE | {"recovery": 0}, GONE | {"recovery": 200}]})
    model = flat_model(workouts={"timing": [0, 0.5, 0.5]})
    expected = {"opening": [0, 0, -400], "recovered": [0, 0, 200], "closing": [0, 0, -200]}
    assert_rolls(*(month(m, loans, model, "cecl") for m in ("2025-12", "2026-01")), expected)


def test_time_the_economy_and_an_adjustment_each_have_their_row():
    loans = tape(loan("a", forbearance="yes"))
    then = month("2025-12", loans, flat_model(economy=economy()))
    worse = economy(values=[5.0] * 36 + [6.0]) | {"as_of": "2026-01"}
    judged = [{"default": 2, "reason": "A plant has closed"}]
    now = month("2026-01", loans, flat_model(economy=worse), adjustments=judged)
    hazard = 0.01 * np.exp(SLOPE)
    expected = {
        "opening": [0, loss(24), 0],
        "ageing": [0, loss(23) - loss(24), 0],
        "economy": [0, loss(23, hazard) - loss(23), 0],
        "adjustments": [0, loss(23, 2 * hazard) - loss(23, hazard), 0],
        "closing": [0, loss(23, 2 * hazard), 0],
    }
    assert_rolls(then, now, expected)


def test_a_change_of_basis_is_a_change_of_method():
    loans = tape(loan("a"))
    stages = {str(stage): {"allowance": YEAR * (stage == 1)} for stage in (1, 2, 3)}
    published = {"allowance": {"stages": stages, "overlay": 0}}
    then = Snapshot(**vars(month("2025-12", loans)) | {"published": published})
    expected = {
        "opening": [YEAR, 0, 0],
        "method": [loss(24) - YEAR, 0, 0],
        "ageing": [loss(23) - loss(24), 0, 0],
        "closing": [loss(23), 0, 0],
    }
    assert_rolls(then, month("2026-01", loans, basis="cecl"), expected)


@pytest.mark.parametrize(
    ("stated", "opening", "closing"), [(None, 0, 900), ("permanent", 0, 0), ("gross", 900, 900)]
)
def test_an_untouched_old_default_recovers_nothing_whatever_the_others_show(
    stated, opening, closing
):
    """It owed 1,000 and has recovered 100. The other two lose their balances in January."""
    old = {"origination_date": "2023-12", "event_date": "2024-03", "recovery": 100}
    snapshots = []
    for as_of, balance in (("2025-12", 1000), ("2026-01", 0)):
        others = [loan(name, "default", balance=balance, **old) for name in "bc"]
        loans = tape(loan("a", "default", **old), *others)
        history = read(loans, as_of=as_of, default_balance=stated).history
        snapshots.append(replace(month(as_of, loans), history=history))
    total = rolled(*snapshots)["total"]
    assert total[["opening", "recovered", "closing"]].tolist() == [3 * opening, 0, closing]


@pytest.mark.parametrize("status", ["late", "default"])
@pytest.mark.parametrize("balance", [700, 1000], ids=["net", "gross"])
@pytest.mark.parametrize("unpaid", [3, 4, 5])
def test_proceeds_count_once_whenever_and_however_a_panel_shows_them(status, balance, unpaid):
    """300 comes of 1,000, and 400 in all is expected. In the end 700 is written off."""
    story = [
        {
            "months_past_due": behind,
            "status": status if behind > 3 else "late",
            "balance": balance if behind >= unpaid else 1000,
            "recovery": 300 * (behind == unpaid),
        }
        for behind in range(1, 7)
    ]
    loans = panel({"a": [0] * 6 + story + [GONE]})
    total = rolled(month("2025-12", loans), month("2026-01", loans))["total"]
    assert total[["opening", "written_off", "recovered"]].tolist() == pytest.approx([600, -700, 0])


def test_a_workout_that_recovers_in_full_is_no_gain_on_a_write_off():
    loans = panel({"a": [0] * 7 + [1, 2, 3, 4, 5, GONE | {"recovery": 1000}]})
    expected = {"opening": [0, 0, 600], "write_off_losses": [0, 0, -600]}
    assert_rolls(month("2025-12", loans), month("2026-01", loans), expected)


@pytest.mark.parametrize(("basis", "closing"), [("ifrs9", 0), ("cecl", -400)])
def test_a_panel_that_keeps_balances_writes_off_by_its_status(basis, closing):
    """Under CECL, the 400 that a recent write-off should recover is taken off."""
    loans = panel({"a": [0] * 7 + [1, 2, 3, 4, 5, {"status": "default"}]})
    snapshots = []
    for as_of in ("2025-12", "2026-01"):
        history = read(loans, as_of=as_of, default_balance="permanent").history
        snapshots.append(replace(month(as_of, loans, basis=basis), history=history))
    total = rolled(*snapshots)["total"]
    assert total[["opening", "written_off", "closing"]].tolist() == [600, -1000, closing]


def test_a_small_recovery_shows_beside_a_large_allowance():
    large = loan("large", amount=5e9, balance=5e9)
    then = month("2025-12", tape(large, LOST))
    now = month("2026-01", tape(large, LOST | {"recovery": 103}))
    assert rolled(then, now)["total"][["recovery_gains", "recovered"]].tolist() == [-3, 3]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"adjustments": [{"recovery": 0.5, "reason": "Floods"}]}, "adjustments"),
        ({"model": flat_model(segments=[flat_segment(recovery=0.2)])}, "refit"),
    ],
)
def test_a_new_view_of_what_a_written_off_loan_will_recover_is_no_recovery(settings, cause):
    """No cash comes. 400 was expected of it, and now 200 is."""
    loans = tape(loan("a", "default", event_date="2025-09", balance=0))
    expected = {"opening": [0, 0, -400], cause: [0, 0, 200], "closing": [0, 0, -200]}
    now = month("2026-01", loans, basis="cecl", **settings)
    assert_rolls(month("2025-12", loans, basis="cecl"), now, expected)


@pytest.mark.parametrize("end", [{"until": "2026-01"}, {"months": 1}])
def test_a_default_keeps_its_adjusted_recovery_when_the_adjustment_ends(end):
    judged = [{"recovery": 0.5, "reason": "Floods", **end}]
    then, now = (month(m, tape(FAILED), adjustments=judged) for m in ("2025-12", "2026-02"))
    assert_rolls(then, now, {"opening": [0, 0, 800], "closing": [0, 0, 800]})


def test_an_ended_adjustment_holds_for_late_loans_that_had_stopped_paying_by_then():
    """Both are in stage 3. `b` missed its first instalment after the adjustment had ended."""
    loans = panel({"a": [0] * 9 + [1, 2, 3], "b": [0] * 10 + [1, 2], "c": [0] * 12})
    judged = [{"recovery": 0.5, "default": 2, "until": "2025-10", "reason": "Floods"}]
    found = provided(loans, adjustments=judged, stage_3_unpaid=2).per_loan
    assert found["allowance"].tolist() == pytest.approx([800, 600, YEAR])


def test_a_written_off_loan_that_the_file_drops_is_left_out_and_not_repaid():
    gone = loan("a", "default", event_date="2025-09", balance=0)
    then = month("2025-12", tape(gone, loan("b")), flat_model(0), "cecl")
    now = month("2026-01", tape(loan("b")), flat_model(0), "cecl")
    assert_rolls(then, now, {"opening": [0, 0, -400], "left_out": [0, 0, 400]})


@pytest.mark.parametrize("months", [1, 2, 5])
def test_a_panel_of_only_the_latest_months_writes_off_and_recovers_the_same(months):
    cash = [GONE | {"recovery": amount} for amount in range(80, -1, -10)]
    repaid = [0] * 11 + [{"status": "prepaid", "balance": 0}] * 2
    early = panel({"paid before": [1, 2, 3, 4, *cash], "repaid": repaid})
    rows = pd.concat([EVENTFUL.query("loan_id != 'cured'"), early])
    then, now = (
        month(last, rows[rows["month"].between(str(pd.Period(last) - months + 1), last)])
        for last in ("2025-12", "2026-01")
    )
    table, warnings = roll_allowance(Bridge(then, now))
    total = table.set_index("cause")["total"]
    assert total[["written_off", "recovered"]].tolist() == pytest.approx([-750, 150])
    assert warnings == ()


def test_a_short_panels_earlier_arrears_are_remembered():
    rows = panel({"cured": [0] * 9 + [2, 0, 0, 0], "sound": [0] * 13})
    then = month("2025-12", rows[rows["month"] >= "2025-10"])
    now = month("2026-01", rows[rows["month"] >= "2025-11"])
    now = replace(now, history=remembering(now.history, then.history, now.params))
    closing = rolled(then, now).loc["closing"]
    assert closing[["stage_1", "stage_2"]].tolist() == pytest.approx([YEAR, loss(23)])


@pytest.mark.parametrize(("first", "count"), [("2025-06", 0), ("2025-07", 2)])
def test_what_a_short_panel_cannot_show_is_named(first, count):
    rows = panel({"sound": [0] * 12, "lost": [0, 0, 1, 2, 3, 4, *[GONE | {"recovery": 0}] * 6]})
    model = flat_model(workouts={"timing": [0] * 20 + [1]})
    warnings = provided(rows[rows["month"] >= first], model, "cecl").warnings
    assert len(warnings) == count
    for words in ("lower by 400", "starts in 2025-07"):
        assert (words in str(warnings)) == bool(count)


def test_a_cure_shows_that_a_panels_statuses_are_not_final_ones():
    late = {"status": "late", "months_past_due": 2}
    rows = panel({"cured": [late, 0], "old": [GONE, GONE]}, first="2025-11")
    found = provided(rows).per_loan.set_index("loan_id")["allowance"]
    assert found.to_dict() == pytest.approx({"cured": loss(24)})


@pytest.mark.parametrize(
    ("status", "recovery", "written_off"),
    [("prepaid", 400, 600), ("sold", 300, 700), ("prepaid", 0, 0)],
)
def test_a_tapes_default_that_closes_with_a_recovery_loses_the_rest(status, recovery, written_off):
    failed = loan("a", "default", event_date="2025-07", recovery=0)
    closed = loan("a", status, event_date="2026-01", balance=0, recovery=recovery)
    then = month("2025-12", tape(loan("sound"), failed))
    total = rolled(then, month("2026-01", tape(loan("sound"), closed)))["total"]
    assert total[["written_off", "recovered"]].tolist() == pytest.approx([-written_off, 0])
    assert total[list(EXPENSE)].sum() == pytest.approx(written_off - 600)


def test_a_move_from_measured_to_assumed_roll_rates_is_a_refit():
    """Four in ten loans with one instalment unpaid are assumed to default, where a tenth had."""
    params = Params(allowance={"basis": "cecl"})
    then, now = (
        replace(month(last, tape(loan("a", "late", event_date=last))), params=params)
        for last in ("2025-12", "2026-01")
    )
    then = replace(then, history=replace(then.history, roll_rates=(0.1,)))
    assert rolled(then, now)["total"]["refit"] == pytest.approx((0.4 - 0.1) * 600 * 0.99**23)
