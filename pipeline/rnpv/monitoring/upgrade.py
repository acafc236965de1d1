"""A month that an earlier method published, as today's method would have seen it."""

import logging
from dataclasses import replace

from rnpv.errors import InputError
from rnpv.estimation.calibrate import calibrate
from rnpv.histories.truncation import truncate
from rnpv.model.file import FORMAT_WITHOUT_ECONOMY
from rnpv.monitoring.snapshot import Snapshot

log = logging.getLogger("rnpv")


def by_todays_method(then: Snapshot) -> Snapshot:
    """The same loans and settings, refitted if their model is of an earlier format.

    The published value stays. So the whole change of method lands in the walk's first step, and the
    drift checks compare like with like.
    """
    if then.model.format >= FORMAT_WITHOUT_ECONOMY:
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
    return replace(
        then, history=history, model=fits.model, months=fits.regimes.months.set_index("month")
    )
