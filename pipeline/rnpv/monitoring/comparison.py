"""Two months' snapshots to the review of what changed between them."""

import pandas as pd

from rnpv.allowance.measure import measure_allowance
from rnpv.allowance.roll_forward import roll_forward
from rnpv.monitoring.outturn import outturn_checks
from rnpv.monitoring.review import Review
from rnpv.monitoring.snapshot import Snapshot
from rnpv.monitoring.stability import stability_checks
from rnpv.monitoring.upgrade import by_todays_method
from rnpv.monitoring.walk import walk

_ARREARS_MONTHS = 5


def compare_months(then: Snapshot, now: Snapshot) -> Review:
    """The walk from one present value to the other, and every drift check."""
    then = by_todays_method(then)
    checks = [*outturn_checks(then, now), *stability_checks(then, now)]
    arrears = (*then.earlier_arrears, then.new_arrears)[-_ARREARS_MONTHS:]
    return Review(
        previous=then.history.as_of,
        opening=then.present_value,
        closing=now.present_value,
        walk=walk(then, now),
        checks=pd.DataFrame(map(vars, checks)),
        earlier_arrears=arrears if then.arrears_like(now) else (),
        allowance=_roll_allowance(then, now) if now.params.allowance.basis else pd.DataFrame(),
    )


def _roll_allowance(then: Snapshot, now: Snapshot) -> pd.DataFrame:
    """A month that published no allowance opens with the one that it would have had."""
    rules = now.params.allowance.model_copy(update={"overlays": ()})
    settings = then.params.model_copy(update={"allowance": rules})
    months, loans = now.history.as_of - then.history.as_of, now.segmented_as(then)
    rolled, rates = then.model.rolled(months), then.rates.after(months)
    before = measure_allowance(then.model, then.history, settings, then.rates)
    aged = informed = measure_allowance(rolled, loans, settings, rates)
    if rolled.economy.series:
        news = rolled.in_economy(rolled.economy.updated(now.model.economy))
        informed = measure_allowance(news, loans, settings, rates)
    opening = then.published.get("allowance") or before.headline() | {"overlay": 0.0}
    published = [*(stage["allowance"] for stage in opening["stages"].values()), opening["overlay"]]
    today = measure_allowance(now.model, now.history, now.params, now.rates)
    return roll_forward(published, before, aged, informed, today, now.history)
