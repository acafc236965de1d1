"""The walk and the drift checks, with the true model standing in for each month's fit."""

from dataclasses import replace

import pandas as pd
import pytest

from builders import projected
from exports import read
from rnpv import Params
from rnpv.basics.months import parse_month
from rnpv.monitoring.outturn import outturn_checks
from rnpv.monitoring.restatements import restatement_checks
from rnpv.monitoring.review import BREACH, TOO_FEW
from rnpv.monitoring.snapshot import Bridge, Snapshot
from rnpv.monitoring.stability import stability_checks
from rnpv.monitoring.walk import walk as walk_over
from rnpv.synthetic.book import Recipe, simulate

QUICK = Params(valuation={"paths": 1000}, scenarios=[])
BOOK = simulate(Recipe(loans=30_000, months=72, seed=6, surge_months=4))


def snapshot(month, tape=None, params=QUICK, **changes):
    history = read(BOOK.tape(month) if tape is None else tape).history
    bad = BOOK.bad.loc[: history.as_of]
    changes = {"as_of": month, "p_bad_now": 0.92 if bad.iloc[-1] else 0.04} | changes
    model = BOOK.truth.model_copy(update=changes)
    months = pd.DataFrame(
        {"p_bad": bad * 1.0, "finished": bad.index <= history.last_finished_month}
    )
    return Snapshot(history, model, params, months, projected(model, history, params).present_value)


@pytest.fixture(scope="module")
def then():
    return snapshot("2025-01")


@pytest.fixture(scope="module")
def now():
    return snapshot("2025-02")


def walk(then, now):
    return walk_over(Bridge(then, now))


def breaches(then, now):
    checks = [
        *outturn_checks(then, now),
        *stability_checks(then, now),
        *restatement_checks(then, now),
    ]
    return {check.check for check in checks if check.result == BREACH}


@pytest.mark.parametrize("month", ["2025-02", "2025-03"])
@pytest.mark.slow
def test_the_walk_sums_exactly_and_finds_no_surprise_in_the_truth(then, month):
    now = snapshot(month)
    steps = walk(then, now)
    assert then.present_value + sum(steps.values()) == pytest.approx(now.present_value, rel=1e-11)
    assert steps["method"] == steps["parameters"] == steps["discount_rate"] == 0
    assert steps["run_off"] < 0 < steps["time"] < steps["new_loans"]
    for name in ("defaults", "prepayments", "other"):
        assert abs(steps[name]) < 0.05 * abs(steps["run_off"]), name


@pytest.mark.slow
def test_a_published_value_that_the_steps_do_not_reach_is_an_error(then, now):
    with pytest.raises(ArithmeticError, match="misses the published value by -1,000"):
        walk(then, replace(now, present_value=now.present_value + 1000))
    restated = walk(replace(then, present_value=then.present_value + 1000), now)
    assert restated["method"] == pytest.approx(-1000)


@pytest.mark.slow
def test_each_change_lands_in_its_own_step(then, now):
    usual = walk(then, now)
    dearer = Params(valuation={"paths": 1000, "discount_rate": 0.08}, scenarios=[])
    riskier = BOOK.truth.levels.model_copy(update={"default": (1.5,)})
    tape = BOOK.tape("2025-02")
    open_loans = tape.index[(tape["status"] == "active") & (tape["origination_date"] < "2025")][
        -300:
    ]
    cases = {
        "discount_rate": snapshot("2025-02", params=dearer),
        "parameters": snapshot("2025-02", levels=riskier),
        "state": snapshot("2025-02", p_bad_now=1.0),
    }
    for name, status in (("prepayments", "prepaid"), ("other", "sold"), ("defaults", "late")):
        changed = tape.copy()
        changed.loc[open_loans, ["status", "event_date"]] = status, "2025-02"
        cases[name] = snapshot("2025-02", changed)
    for name, changed in cases.items():
        moved = pd.Series(walk(then, changed)) - pd.Series(usual)
        assert moved.idxmin() == name
        assert moved[name] < 0.65 * moved.sum() < 0


@pytest.mark.slow
def test_a_sound_month_passes_and_thin_segments_say_so(then, now):
    assert not breaches(then, now)
    assert TOO_FEW in {check.result for check in outturn_checks(then, now)}


@pytest.mark.slow
def test_doubled_defaults_show_first_in_arrears_and_then_as_defaults():
    assert "Defaults" in breaches(snapshot("2025-11"), snapshot("2025-12"))
    assert "New arrears" in breaches(snapshot("2025-08"), snapshot("2025-09"))


@pytest.mark.slow
def test_shifts_in_states_parameters_and_mix_are_noticed(then, now):
    flipped = now.months.assign(p_bad=1 - now.months["p_bad"])
    assert "Relabelled months" in breaches(then, replace(now, months=flipped))
    chain = BOOK.truth.persistence.model_copy(update={"B": (0.8,)})
    assert breaches(then, snapshot("2025-02", persistence=chain)) == {"Persistence"}
    first, second, *rest = BOOK.truth.segments
    segments = (first.model_copy(update={"default": rest[-1].default}), second, *rest)
    assert "Default hazard" in breaches(then, snapshot("2025-02", segments=segments))
    tape = BOOK.tape("2025-02")
    tape.loc[tape["origination_date"] == "2025-02", "segment"] = "subprime"
    assert breaches(then, snapshot("2025-02", tape)) == {"Mix"}


@pytest.mark.slow
def test_loans_keep_their_segments_when_the_column_goes(then, now):
    loans = now.history.loans.drop(columns="segment:segment")
    history = replace(now.history, loans=loans, segment_columns=())
    blind = replace(now, history=history, present_value=0.0)  # no loan matches a segment now
    assert walk(then, blind)["defaults"] == pytest.approx(walk(then, now)["defaults"])
    assert "Segments" in breaches(then, blind)


@pytest.mark.slow
def test_a_rewound_month_raises_no_alarm_on_arrears(then, now):
    rewound = replace(then, history=read(BOOK.tape(), as_of="2025-01").history)
    assert "New arrears" not in breaches(rewound, now)


@pytest.mark.slow
def test_defaults_are_expected_in_the_state_of_the_month_just_confirmed():
    # July and the months after it are Good, but the month confirmed in July is April, which is Bad.
    check = next(outturn_checks(snapshot("2025-06", p_bad_now=0.0), snapshot("2025-07")))
    assert BOOK.bad[parse_month("2025-04")]
    assert check.actual == pytest.approx(check.expected, rel=0.3)


def test_a_renamed_segment_is_no_change_of_mix(then, now):
    renamed = [s.model_copy(update={"name": f"{s.name} or so"}) for s in now.model.segments]
    assert not breaches(
        then, replace(now, model=now.model.model_copy(update={"segments": renamed}))
    )
