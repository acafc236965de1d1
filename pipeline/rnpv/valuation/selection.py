"""Which loans each `where` selects: those of the model's segments, and of the adjustments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rnpv.adjustments import STANDARD_COLUMNS, Adjustment, admits, is_comparable, is_text, matches
from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.basics.cautions import Caution
from rnpv.basics.checked import suggestion
from rnpv.basics.phrases import count_of, quoted
from rnpv.engine.outlook import adjustment_table
from rnpv.errors import InputError
from rnpv.histories.counts import group_loans
from rnpv.histories.history import LABEL_PREFIX, SEGMENT_PREFIX, History
from rnpv.model import Model
from rnpv.reading.fields import UNDERSTOOD
from rnpv.valuation.portfolio import column_of

UNMATCHED = -1
NO_SEGMENT = "matches no segment of the model"
_DAY_OR_MONTH_FIRST = r"\d\d?[-./]\d\d?[-./]\d{2,4}"


def match_segments(model: Model, history: History) -> Ints:
    """Each loan's position in `model.segments`, or UNMATCHED. The first match wins.

    A fit counts a deferral in the term. Earlier formats knew of none, and go by the stated term.
    """
    matched = _match(model, history)
    if "deferral" not in history.loans:
        return matched
    loans = history.loans.assign(term=history.loans["term"] - history.loans["deferral"])
    as_stated = _match(model, replace(history, loans=loans))
    if model.format < 3:
        return np.where(as_stated == UNMATCHED, matched, as_stated)
    return np.where(matched == UNMATCHED, as_stated, matched)


def _match(model: Model, history: History) -> Ints:
    groups, group = group_loans(history)
    matched = np.full(len(groups), UNMATCHED)
    # Each distinct value is tested once for each segment, not once for each group.
    values = {name.removeprefix(SEGMENT_PREFIX): groups[name].factorize() for name in groups}
    for position, segment in enumerate(model.segments):
        if segment.where.keys() <= values.keys():
            fits = matched == UNMATCHED
            for column in segment.where:
                codes, distinct = values[column]
                fits &= np.array([segment.admits({column: each}) for each in distinct], bool)[codes]
            matched[fits] = position
    return matched[group]


def segment_names(model: Model, segment: Ints) -> pd.Categorical:
    """Those at some positions. An UNMATCHED loan has none."""
    return pd.Categorical.from_codes(segment, [each.name for each in model.segments])


def _values(model: Model, history: History, column: str) -> list[pd.Series]:
    """What a `where` on this column looks at. "segment" also means the model's name for it."""
    values = [column_of(history, column)]
    if column == "segment":
        values.append(pd.Series(segment_names(model, match_segments(model, history))))
    return [each for each in values if each is not None]


def _understood(history: History, column: str, values: pd.Series) -> pd.Series:
    """With any numbers and dates written plainly."""
    twin = history.loans.get(LABEL_PREFIX + column + UNDERSTOOD)
    return values if twin is None else twin.where(twin.notna(), values)


def _meets(model: Model, history: History, column: str, condition: Any) -> tuple[Bools, list[str]]:
    """Whether each loan meets a condition, and any listed values that no loan has.

    Text is compared with the file's own, and a number or date with what was understood.
    """
    listed = [] if isinstance(condition, dict) else condition
    meets = np.zeros(len(history.loans), bool)
    seen = set()
    for values in _values(model, history, column):
        understood = _understood(history, column, values)
        if not listed:
            distinct = understood.dropna().unique()
            meets |= understood.isin([each for each in distinct if admits(condition, each)])
        for wanted, cells in (([*filter(is_text, listed)], values), (listed, understood)):
            pairs = list(matches(wanted, cells.dropna().unique()))
            meets |= cells.isin([value for _, value in pairs])
            seen |= {str(each) for each, _ in pairs}
    return np.asarray(meets), [str(each) for each in listed if str(each) not in seen]


def covered_by(adjustments: Sequence[Adjustment], model: Model, history: History) -> Bools:
    """Whether each adjustment covers each loan, shape (adjustments, loans)."""
    covered = np.ones((len(adjustments), len(history.loans)), bool)
    for theirs, adjustment in zip(covered, adjustments, strict=True):
        for column, condition in adjustment.where.items():
            meets, _ = _meets(model, history, column, condition)
            theirs &= meets
    return covered


def in_time(adjustments: Sequence[Adjustment], unpaid_from: Ints) -> Bools:
    """Whether each still holds for each loan, shape (adjustments, loans).

    One that has ended holds for the loans that had stopped paying by then. `unpaid_from` is the
    month of each one's first unpaid instalment, counted from the valuation: 1 if it is paying.
    """
    ends = [np.inf if each.months is None else each.months for each in adjustments]
    return np.asarray(unpaid_from <= np.array(ends)[:, None])


def recovery_factors(adjustments: Sequence[Adjustment], model: Model, failed: History) -> Floats:
    """For some loans that are late or in default."""
    unpaid_from = failed.loans["event"].to_numpy() - failed.as_of
    covered = covered_by(adjustments, model, failed) & in_time(adjustments, unpaid_from)
    return np.asarray(adjustment_table(adjustments, covered, months=1).recovery[0])


def _after_its_end(adjustment: Adjustment, model: Model, history: History) -> str:
    is_late = (history.loans["status"] == "late").to_numpy()
    failed = history.as_last_defaulted.only(history.in_default | is_late)
    if (recovery_factors([adjustment], model, failed) != 1).any():
        return "and now applies only to the recoveries of loans that had stopped paying by then"
    return "and was not applied"


def check_adjustments(
    adjustments: Sequence[Adjustment], model: Model, history: History
) -> list[Caution]:
    """Refuse one that can select no loan, and warn of any part of one that does nothing."""
    is_outstanding = history.is_open | history.loans["cured"].to_numpy()
    warnings = []
    for number, adjustment in enumerate(adjustments):
        name = f'"adjustments[{number}]" ({adjustment.reason})'
        if adjustment.has_ended:
            warnings.append(
                f"{name} ended in {adjustment.until}, {_after_its_end(adjustment, model, history)}."
            )
            continue
        warnings += [f"{name} {doubt}" for doubt in adjustment.doubts]
        for column, condition in adjustment.where.items():
            warnings += _check_condition(f"{name}: ", model, history, column, condition)
        covered = covered_by([adjustment], model, history)[0]
        if not covered.any():
            raise InputError(f"{name}: no loan meets all its conditions: {adjustment.scope}.")
        is_moved = is_outstanding | (history.in_default & (adjustment.recovery != 1))
        if not (covered & is_moved).any():
            warnings.append(f"{name} covers only loans that have ended, so it changes no figure.")
    return [Caution(warning, "nothing") for warning in warnings]


def _check_condition(
    place: str, model: Model, history: History, column: str, condition: Any
) -> list[str]:
    values = _values(model, history, column)
    if not values:
        known = list(
            dict.fromkeys([*history.file_columns, *STANDARD_COLUMNS, "vintage", "segment"])
        )
        raise InputError(f'{place}the loans have no column "{column}". {suggestion(column, known)}')
    seen = quoted(sorted(map(str, values[0].dropna().unique())), 12) or "only blanks"
    meets, unseen = _meets(model, history, column, condition)
    if not meets.any():
        scope = Adjustment.model_construct(where={column: condition}, reason="").scope
        has_dates = values[0].astype(str).str.fullmatch(_DAY_OR_MONTH_FIRST).any()
        hint = ' If the order of day and month is unclear, set "data.date_order".' * bool(has_dates)
        loan = "loan with" if isinstance(condition, dict) else "loan whose"
        raise InputError(f"{place}there is no {loan} {scope}. That column has {seen}.{hint}")
    if isinstance(condition, dict):
        cells = _understood(history, column, values[0]).dropna()
        odd = cells[~cells.map(is_comparable).astype(bool)]
        doubts = {
            f'passes over {count_of(len(odd), "loan")} whose "{column}" is no number or date, such '
            f"as {quoted(odd.unique()[:3])}": len(odd),
            f'takes in every value of "{column}". Check its unit against the file\'s: {seen}': (
                meets.sum() == len(cells) - len(odd) and cells.nunique() > 1
            ),
        }
        return [f"{place}the range {doubt}." for doubt, applies in doubts.items() if applies]
    return [f'{place}no loan has {quoted(unseen)} as its "{column}".'] if unseen else []
