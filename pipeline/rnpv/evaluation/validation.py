"""The hazards against a year that they were not fitted on, loan by loan."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.basics.months import format_month
from rnpv.engine.positions import ranks
from rnpv.engine.projection import project
from rnpv.errors import InputError
from rnpv.estimation.calibrate import MIN_MONTHS, calibrate
from rnpv.estimation.cloglog import concordance
from rnpv.estimation.experience import CAUSES
from rnpv.evaluation.validation_tests import Validation, against_expected, ranking_test
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.histories.rewind import rewind
from rnpv.model import Model
from rnpv.params import Params, RecoveryAssumption, RecoveryParams
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.holdings import Holdings, find_holdings

WINDOW = 12
_MOST_LOANS, _MOST_RANKED, _DECILES = 200_000, 20_000, 10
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
    params, (first, cut) = params.model_copy(update={"recovery": _ANY_RECOVERY}), _span(history)
    try:
        model, out_of_time = calibrate(_events_to(history, cut), params.known_at(cut)).model, True
    except (InputError, ArithmeticError):
        cut, out_of_time = max(cut, first + 1), False
        model = calibrate(whole, params).model
    months = min(WINDOW, history.known_through - cut)
    held = find_holdings(model, _events_to(history, cut), params.valuation) if months > 0 else None
    if held is None or not len(held.positions):
        return Validation(cut, 0, out_of_time)

    rows = pd.Index(history.loans["loan_id"]).get_indexer(held.labels["loan_id"])
    fate, ahead = history.loans.iloc[rows], np.arange(1, months + 1)[:, None]
    lasted = last_age_at_risk(fate, cut + months) - (cut - fate["origination"].to_numpy())
    at_risk = ahead <= lasted
    hazards, chances = _forecast(model.in_season_of(cut), held, months)
    age, tables, tests = held.positions.profiles.age, [], []
    groupings = {
        "vintage": held.labels["vintage"].to_numpy(),
        "age": _AGE_BANDS[np.searchsorted(_AGE_BANDS, age, "right") - 1],
        "segment": held.labels["segment"].to_numpy(object),
    }
    has_the_year = held.positions.profiles.remaining > months
    outcomes = zip(CAUSES, ("default", "prepaid"), hazards, chances, strict=True)
    for cause, status, hazard, chance in outcomes:
        ended = ((fate["status"] == status) & (fate["event"] <= cut + months)).to_numpy()
        ended = ended & (lasted > 0)
        actual, deciles = ended & (ahead == lasted), {"decile": _deciles(chance)}
        table = _grouped(at_risk, hazard * at_risk, actual, deciles | groupings, cut)
        # A loan that was sold within the year has no outcome, but it has a time on the book.
        known = (lasted > 0) & ~((fate["status"] == "sold").to_numpy() & (lasted < months))
        # One that matures within it is safer for that alone, which it takes no skill to see.
        known &= has_the_year if has_the_year.mean() > 0.5 else True
        timed = np.flatnonzero(lasted > 0)[:: 1 + len(rows) // _MOST_RANKED]
        usual = hazard.sum(axis=0) / np.maximum((hazard > 0).sum(axis=0), 1)
        in_order = concordance(lasted[timed], usual[timed], ended[timed])
        tests += [ranking_test(cause, usual[known], ended[known], in_order)]
        tests += against_expected(cause, table)
        tables.append(table.assign(cause=cause))
    return Validation(
        cut,
        months,
        out_of_time,
        len(rows),
        step,
        pd.DataFrame(map(vars, tests)),
        pd.concat(tables, ignore_index=True),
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


def _forecast(model: Model, held: Holdings, months: int) -> tuple[Floats, Floats]:
    """By count: each month's hazards (2, months, loans), and the chance of each event in any."""
    profiles = held.positions.profiles
    cohort = ranks(profiles.cohort_keys())
    member = np.unique(cohort, return_index=True)[1]
    outlook = held.outlook(model).scaled(model.by_count.default, model.by_count.prepayment)
    hazards, chances = np.zeros((2, months, len(member))), np.zeros((2, len(member)))
    for ahead, month in zip(range(months), project(profiles[member], outlook), strict=False):
        leaving = np.array([month.pd, month.prepaid])
        hazards[:, ahead, : len(month.pd)] = leaving / np.maximum(month.on_book, 1e-300)
        chances[:, : len(month.pd)] += leaving
    return hazards[..., cohort], chances[:, cohort]


def _deciles(chance: Floats) -> Ints:
    """From 1, the safest. Loans with the same chance share one."""
    return np.asarray(1 + np.searchsorted(np.sort(chance), chance) * _DECILES // len(chance))


def _grouped(
    at_risk: Bools, expected: Floats, actual: Bools, groupings: dict[str, np.ndarray], cut: int
) -> pd.DataFrame:
    """Tables of shape (months, loans), summed by each grouping of the loans, and by month."""
    cells = {"loans": at_risk, "expected": expected, "actual": actual}
    by_month, by_loan = (
        pd.DataFrame({name: cell.sum(axis=axis) for name, cell in cells.items()}) for axis in (1, 0)
    )
    by_loan["loans"] = by_loan["loans"].clip(upper=1)
    parts = {name: by_loan.groupby(keys).sum() for name, keys in groupings.items()}
    parts["month"] = by_month.rename(lambda row: format_month(cut + 1 + row))
    parts["age"] = parts["age"].rename(_age_band)
    tables = (t.rename(str).rename_axis("group").assign(by=name) for name, t in parts.items())
    return pd.concat(tables).reset_index()


def _age_band(start: int) -> str:
    later = _AGE_BANDS[start < _AGE_BANDS]
    return f"{start} to {later[0] - 1} months" if len(later) else f"{start} months or more"
