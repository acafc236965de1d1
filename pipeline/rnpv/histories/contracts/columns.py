"""Schedules as columns of a table of loans, and back."""

from typing import Any

import numpy as np
import pandas as pd

from rnpv.contracts.schedules import LevelSchedules, ListedSchedules, MixedSchedules, Schedules
from rnpv.contracts.shapes import Shape, ShapedSchedules

SHAPE = ("balloon", "period", "payments", "amortising", "equal_principal")
"""Absent from a table in which every loan is level and monthly."""


def as_columns(schedules: ShapedSchedules, with_shape: bool = False) -> dict[str, Any]:
    """Those of loans at their origination."""
    columns = {
        "term": schedules.remaining,
        "instalment": schedules.instalment,
        "monthly_rate": schedules.monthly_rate,
    }
    if with_shape or schedules.simplest() is schedules:
        shape = (schedules.balloon, *vars(schedules.shape).values())
        columns |= dict(zip(SHAPE, shape, strict=True))
    return columns


def regular_schedules(loans: pd.DataFrame) -> ShapedSchedules:
    """Each loan's, from its origination. One with a schedule of its own is taken as level."""
    level = _level(loans)
    if "period" not in loans:
        return ShapedSchedules.level(level)
    balloon, *shape = (loans[name].to_numpy() for name in SHAPE)
    return ShapedSchedules(
        level.monthly_rate, level.remaining, level.instalment, balloon, Shape(*shape)
    )


def schedules_of(loans: pd.DataFrame, own: pd.DataFrame | None) -> Schedules:
    """The same, with the payments in `own` (loan_id, age, payment) for the loans that it lists."""
    regular = regular_schedules(loans) if "period" in loans else _level(loans)
    if own is None or not (is_listed := loans["own_schedule"].to_numpy()).any():
        return regular
    return MixedSchedules.of(regular, is_listed, listed_schedules(loans[is_listed], own))


def listed_schedules(loans: pd.DataFrame, own: pd.DataFrame) -> ListedSchedules:
    """Those of loans that all have their own."""
    place = loans[["loan_id"]].assign(place=np.arange(len(loans)))
    flows, term = own.merge(place, on="loan_id"), loans["term"].to_numpy(np.int64)
    payments = np.zeros((term.max(), len(loans)))
    np.add.at(payments, (flows["age"].to_numpy() - 1, flows["place"].to_numpy()), flows["payment"])
    return ListedSchedules.of(payments, loans["monthly_rate"].to_numpy(), term)


def _level(loans: pd.DataFrame) -> LevelSchedules:
    return LevelSchedules.paying(loans["instalment"], loans["monthly_rate"], loans["term"])
