"""The hazards against a year that they were not fitted on, loan by loan."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.basics.months import format_month
from rnpv.errors import InputError
from rnpv.estimation.calibrate import MIN_MONTHS, calibrate
from rnpv.estimation.cloglog import concordance
from rnpv.estimation.experience import STATUS_AFTER
from rnpv.evaluation.validation_tests import Validation, against_expected, ranking_test
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.histories.rewind import rewind
from rnpv.model.segments import Multipliers
from rnpv.params import Params, RecoveryAssumption, RecoveryParams
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.assumptions import UNDISCOUNTED, Assumptions
from rnpv.valuation.portfolio import Portfolio
from rnpv.valuation.projection import Projection, project

WINDOW = 12
_MOST_LOANS = 200_000
_MOST_RANKED = 20_000
_DECILES = 10
_AGE_BANDS = np.array([0, 6, 12, 24, 36, 60, 120, 240])
# Only the hazards are tested, and an earlier date may have too few recoveries for a fit.
_ANY_RECOVERY = RecoveryParams(assumption=RecoveryAssumption(mean=0.5))


@single_threaded
def validate(whole: History, params: Params) -> Validation:
    """Refit on the events up to a cut, and forecast the twelve months after it.

    A history that is too short for that is tested on the months that it was fitted on.
    """
    step = 1 + len(whole.loans) // _MOST_LOANS
    history = Overpayments.of(whole.only(np.arange(0, len(whole.loans), step))).without_early_ends
    params = params.model_copy(update={"recovery": _ANY_RECOVERY})
    first, cut = _span(history)
    out_of_time = True
    try:
        model = calibrate(_events_to(history, cut), params.known_at(cut)).model
    except (InputError, ArithmeticError):
        cut = max(cut, first + 1)
        out_of_time = False
        model = calibrate(whole, params).model
    months = min(WINDOW, history.known_through - cut)
    if months <= 0:
        return Validation(cut, 0, out_of_time)
    then = _events_to(history, cut)
    assumptions = Assumptions.of(model, then, params.known_at(cut), UNDISCOUNTED)
    forecast = project(Portfolio.of(then), assumptions)
    loans = forecast.loans
    if loans.empty:
        return Validation(cut, 0, out_of_time)

    fate = history.loans.set_index("loan_id").loc[loans["loan_id"]]
    ahead = np.arange(1, months + 1)[:, None]
    lasted = last_age_at_risk(fate, cut + months) - (cut - fate["origination"].to_numpy())
    at_risk = ahead <= lasted
    groupings = {
        "vintage": loans["vintage"].to_numpy(),
        "age": _AGE_BANDS[np.searchsorted(_AGE_BANDS, loans["age"], "right") - 1],
        "segment": loans["segment"].to_numpy(object),
    }
    # A loan that was sold within the year has no outcome, but it has a time on the book.
    known = (lasted > 0) & ~((fate["status"] == "sold").to_numpy() & (lasted < months))
    has_the_year = loans["remaining"].to_numpy() > months
    if has_the_year.mean() > 0.5:  # one that matures is safer for that alone, which takes no skill
        known &= has_the_year
    timed = np.flatnonzero(lasted > 0)[:: 1 + len(loans) // _MOST_RANKED]
    on_book, chances = _chances(forecast, months)
    tables = []
    tests = []
    for cause, status in STATUS_AFTER.items():
        hazard = chances[cause] / np.maximum(on_book, 1e-300)
        ended = ((fate["status"] == status) & (fate["event"] <= cut + months)).to_numpy()
        ended = ended & (lasted > 0)
        deciles = {"decile": _deciles(chances[cause].sum(axis=0))}
        table = _grouped(
            at_risk, hazard * at_risk, ended & (ahead == lasted), deciles | groupings, cut
        )
        usual = hazard.sum(axis=0) / np.maximum((hazard > 0).sum(axis=0), 1)
        in_order = concordance(lasted[timed], usual[timed], ended[timed])
        tests += [ranking_test(cause, usual[known], ended[known], in_order)]
        tests += against_expected(cause, table)
        tables.append(table.assign(cause=cause))
    groups = pd.concat(tables, ignore_index=True)
    return Validation(
        cut, months, out_of_time, len(loans), step, pd.DataFrame(map(vars, tests)), groups
    )


def _span(history: History) -> tuple[int, int]:
    """The month before the first at risk, and the cut.

    That is the latest with a year after it at which the book still had half of its most loans.
    """
    loans = history.loans
    entered = (loans["origination"] + loans["entry_age"]).to_numpy()
    left = loans["origination"].to_numpy() + last_age_at_risk(loans, history.as_of)
    months = np.arange(entered.min() + MIN_MONTHS, history.known_through - WINDOW + 1)
    if not len(months):
        return int(entered.min()), history.known_through - WINDOW
    size = np.searchsorted(np.sort(entered), months, "right")
    size -= np.searchsorted(np.sort(left), months, "right")
    return int(entered.min()), int(months[size >= size.max() / 2][-1])


def _events_to(history: History, cut: int) -> History:
    """Every default that began by the cut counts, so no arrears hint at those that followed."""
    then = rewind(replace(history, confirmation_months=0), cut)
    return then.only((then.loans["origination"] + then.loans["entry_age"] <= cut).to_numpy())


def _chances(forecast: Projection, months: int) -> tuple[Floats, dict[str, Floats]]:
    """By count, those of being on the book and of each event, shape (months, loans)."""
    by_count = Multipliers(**dict(forecast.assumptions.model.by_count))
    counted = forecast.in_outlook(forecast.outlook.scaled(by_count))
    on_book, default, prepayment = np.zeros((3, months, len(forecast.loans)))
    for ahead, (live, month) in enumerate(counted.loan_months(months)):
        on_book[ahead, live] = month.on_book
        default[ahead, live] = month.pd
        prepayment[ahead, live] = month.prepaid
    return on_book, {"default": default, "prepayment": prepayment}


def _deciles(chance: Floats) -> Ints:
    """From 1, the safest. Loans with the same chance share one."""
    return np.asarray(1 + np.searchsorted(np.sort(chance), chance) * _DECILES // len(chance))


def _grouped(
    at_risk: Bools, expected: Floats, actual: Bools, groupings: dict[str, np.ndarray], cut: int
) -> pd.DataFrame:
    """Tables of shape (months, loans), summed by each grouping of the loans, and by month."""
    cells = {"loans": at_risk, "expected": expected, "actual": actual}
    by_month = pd.DataFrame({name: cell.sum(axis=1) for name, cell in cells.items()})
    by_loan = pd.DataFrame({name: cell.sum(axis=0) for name, cell in cells.items()})
    by_loan["loans"] = by_loan["loans"].clip(upper=1)
    parts = {name: by_loan.groupby(keys).sum() for name, keys in groupings.items()}
    parts["month"] = by_month.rename(lambda row: format_month(cut + 1 + row))
    parts["age"] = parts["age"].rename(_age_band)
    tables = (t.rename(str).rename_axis("group").assign(by=name) for name, t in parts.items())
    return pd.concat(tables).reset_index()


def _age_band(start: int) -> str:
    later = _AGE_BANDS[start < _AGE_BANDS]
    return f"{start} to {later[0] - 1} months" if len(later) else f"{start} months or more"
