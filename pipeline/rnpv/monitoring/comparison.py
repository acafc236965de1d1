"""Two months' snapshots to the review of what changed between them."""

import logging
from dataclasses import replace

import pandas as pd

from rnpv.errors import InputError
from rnpv.estimation.calibrate import calibrate
from rnpv.histories.truncation import truncate
from rnpv.impairment.allowance import WRITTEN_OFF, ExpectedLosses, measure_allowance
from rnpv.impairment.corrections import continued
from rnpv.impairment.roll_forward import roll_forward
from rnpv.impairment.write_offs import movements
from rnpv.monitoring.outturn import outturn_checks
from rnpv.monitoring.restatements import restatement_checks
from rnpv.monitoring.review import Review
from rnpv.monitoring.snapshot import Bridge, Snapshot
from rnpv.monitoring.stability import stability_checks
from rnpv.monitoring.walk import walk

log = logging.getLogger("rnpv")
_ARREARS_MONTHS = 5
_TODAYS_METHOD = 3  # the first format of model that it wrote


def compare_months(then: Snapshot, now: Snapshot) -> Review:
    """The walk from one present value to the other, the roll-forward, and every drift check."""
    then = by_todays_method(then)
    bridge = Bridge(then, now)
    checks = [
        check
        for family in (outturn_checks, stability_checks, restatement_checks)
        for check in family(then, now)
    ]
    arrears = (*then.earlier_arrears, then.new_arrears)[-_ARREARS_MONTHS:]
    rolled, warnings = (
        roll_allowance(bridge) if now.params.allowance.basis else (pd.DataFrame(), ())
    )
    return Review(
        previous=then.history.as_of,
        opening=then.present_value,
        closing=now.present_value,
        walk=walk(bridge),
        checks=pd.DataFrame(map(vars, checks)),
        earlier_arrears=arrears if then.arrears_like(now) else (),
        allowance=rolled,
        warnings=warnings,
    )


def by_todays_method(then: Snapshot) -> Snapshot:
    """The same loans and settings, refitted if an earlier method fitted their model.

    The published value stays. So the whole change of method lands in the walk's first step, and the
    drift checks compare like with like.
    """
    if then.model.format >= _TODAYS_METHOD or "given_model" in then.published:
        return then
    log.info("Refitting the month before, which an earlier method published")
    history, _ = truncate(then.history)
    try:
        fits = calibrate(history, then.params)
    except InputError as error:
        log.warning(
            "The month before cannot be refitted, so it is compared as published. %s", error
        )
        return then
    months = fits.regimes.months.set_index("month")
    return replace(then, history=history, model=fits.model, months=months)


def roll_allowance(bridge: Bridge) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """With any warnings. A month that published no allowance opens with the one it would have."""
    then = bridge.then
    now = bridge.now
    rules = now.params.allowance.model_copy(update={"overlays": ()})
    before = measure_allowance(then.projection.portfolio, then.assumptions, rules)
    today = measure_allowance(now.projection.portfolio, now.assumptions, now.params.allowance)
    opening = then.published.get("allowance") or before.headline()
    published = [*(stage["allowance"] for stage in opening["stages"].values()), opening["overlay"]]
    steps = {
        "ageing": ExpectedLosses(bridge.old_segments, bridge.aged, rules),
        "economy": ExpectedLosses(bridge.old_segments, bridge.in_new_economy, rules),
        "refit": ExpectedLosses(bridge.new_segments, bridge.refitted, rules),
    }
    balances = then.projection.portfolio.loans.set_index("loan_id")["balance"]
    impaired = before.per_loan.query("stage == 3").set_index("loan_id")["balance"]
    impaired = impaired.drop(now.rejected, errors="ignore")
    workout_months = now.assumptions.workout_months
    longest = then.model.workouts.delay.longest
    whole = continued(then.history, now.history)
    moved, warnings = movements(then.history, whole, balances, impaired, workout_months, longest)
    # A written-off loan that the file has dropped was neither repaid nor sold.
    written_off = pd.Index(before.per_loan["loan_id"][before.per_loan["reason"] == WRITTEN_OFF])
    purged = written_off.difference(now.history.loans["loan_id"])
    held = then.held.intersection(now.held).union(purged)
    return roll_forward(published, before, steps, today, moved, held), tuple(warnings)
