"""Two months' snapshots to the review of what changed between them."""

import pandas as pd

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
    )
