"""Whether a sample's values bear out a guess, speak against it, or say nothing."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from rnpv.basics.phrases import key
from rnpv.contracts.rates import level_instalment
from rnpv.reading.drafts.sample import Sample
from rnpv.reading.limits import LONGEST_TERM

Chosen = Mapping[str, Sequence[int]]
_NEARLY_ALL, _MOST = 0.9, 0.6
_EXACT, NEAR = 0.01, 0.15
_ROWS_FITTED = 200


@dataclass(frozen=True)
class Clue:
    """`holds` is None where the values say nothing."""

    holds: bool | None = None
    reason: str = ""


@dataclass(frozen=True)
class Fit:
    """Four columns, and by what share the instalment exceeds the one that the others give."""

    columns: dict[str, int]
    gap: float
    in_years: bool

    @property
    def is_exact(self) -> bool:
        return abs(self.gap) <= _EXACT


def status_of(word: str, patterns: Mapping[str, str]) -> str | None:
    """The standard status that a word suggests."""
    return next((s for s, pattern in patterns.items() if re.search(pattern, key(word))), None)


class Evidence:
    """Tests of one column for one field, against the columns that are `chosen` so far."""

    def __init__(self, sample: Sample, chosen: Chosen, status_words: Mapping[str, str]) -> None:
        self._sample, self._chosen, self._status_words = sample, chosen, status_words

    def judge(self, field: str, position: int) -> Clue:
        """What the values say of a column as a field."""
        if field == "status":
            known = self._statuses(position).notna().mean() > _MOST
            return Clue(True, "its words are statuses") if known else Clue()
        if field in ("months_past_due", "days_past_due"):
            return self._arrears(position, in_days=field == "days_past_due")
        tests = {
            "origination_date": self._origination,
            "event_date": self._event,
            "amount": self._amount,
        }
        return tests[field](position) if field in tests else Clue()

    def _statuses(self, position: int | None = None) -> pd.Series:
        if position is None and "status" not in self._chosen:
            return self._sample.words(0).map(lambda _: None)
        words = self._sample.words(self._chosen["status"][0] if position is None else position)
        return words.map({word: status_of(word, self._status_words) for word in words.unique()})

    def _origination(self, position: int) -> Clue:
        made, today = self._sample.months(position), datetime.date.today()
        if made.notna().mean() < _MOST or (made > 12 * today.year + today.month).mean() > 0.5:
            return Clue(False, "most of its dates are missing, or in the future")
        fields = ("first_payment_date", "event_date", "month", "maturity_date")
        others = [self._sample.months(i) for f in fields for i in self._chosen.get(f, ())]
        gaps = [(later - made).dropna() for later in others if (later - made).notna().any()]
        if any((gap >= 0).mean() < _NEARLY_ALL for gap in gaps):
            return Clue(False, "it comes after the loans' other dates")
        if any((gap > 0).mean() > _MOST for gap in gaps):
            return Clue(True, "it comes before the loans' other dates")
        return Clue(False, "it is the same as another date") if gaps else Clue()

    def _event(self, position: int) -> Clue:
        months, status = self._sample.months(position), self._statuses()
        is_open, ended = status == "active", status.isin(["default", "prepaid", "sold"])
        today = datetime.date.today()
        if not (is_open.any() and ended.any()):
            return Clue()
        if months[is_open].notna().mean() < 0.5:
            return (
                Clue(True, "loans that are still open have none")
                if months.notna().any()
                else Clue()
            )
        for i in self._chosen.get("maturity_date", ()):
            if (months == self._sample.months(i))[ended].mean() > _MOST:
                return Clue(False, "it is the maturity")
        if (months[ended] > 12 * today.year + today.month).mean() > 0.1:
            return Clue(False, "closed loans have dates in the future")
        return Clue()

    def _amount(self, position: int) -> Clue:
        amount = self._sample.numbers(position)
        if (amount > 0).mean() < _MOST:
            return Clue(False, "it is 0 or blank for many loans")
        for i in self._chosen.get("balance", ()):
            if (self._sample.numbers(i) > 1.5 * amount).mean() > 0.25:
                return Clue(False, "many balances are far above it")
        return Clue()

    def _arrears(self, position: int, in_days: bool) -> Clue:
        count, status = self._sample.numbers(position).fillna(0), self._statuses()
        behind = count[count > 0]
        if (behind % 1 > 0).mean() > 0.1 or behind.median() > (3000 if in_days else 24):
            return Clue(False, "its values are too large, or not whole numbers")
        is_open, is_late = status == "active", status == "late"
        if not is_open.any():
            return Clue()
        words = self._sample.words(self._chosen["status"][0])[is_open].map(key)
        # A word such as "open" may well cover loans in arrears.
        strict = is_late.any() or words.isin(["current", "uptodate"]).all()
        if (count[is_open] > (30 if in_days else 0)).mean() > (0.1 if strict else 0.4):
            return Clue(False, "loans marked as current would be late")
        if is_late.any() and (count[is_late] > 0).mean() < 0.5:
            return Clue(False, "loans marked as late would have no arrears")
        return Clue(True, "it agrees with the status")


def best_fit(sample: Sample, candidates: Mapping[str, Sequence[int]]) -> Fit | None:
    """Of the columns proposed for a level loan's four figures, the first that fit best."""
    used = {i for positions in candidates.values() for i in positions}
    values = {i: sample.numbers(i).to_numpy(float)[:_ROWS_FITTED] for i in used}
    best = None
    for term, rate, amount in product(*(candidates[f] for f in ("term", "rate", "amount"))):
        for in_years, scale in product((False, True), (1200, 12)):
            months, x = values[term] * (12 if in_years else 1), values[rate] / scale
            ok = (months % 1 == 0) & (months > 1) & (months <= LONGEST_TERM) & (x > 0) & (x < 0.2)
            ok &= values[amount] > 0
            if len({term, rate, amount}) < 3 or ok.mean() < _MOST:
                continue
            level = level_instalment(values[amount][ok], x[ok], months[ok].astype(np.int64))
            for instalment in (
                i for i in candidates["instalment"] if i not in (term, rate, amount)
            ):
                gaps = np.nan_to_num(values[instalment][ok] / level - 1, nan=np.inf)
                gap = float(gaps[np.argsort(np.abs(gaps))[int(_MOST * len(gaps))]])
                if best is None or (abs(gap) < abs(best.gap) - _EXACT / 10):
                    columns = {
                        "amount": amount,
                        "term": term,
                        "rate": rate,
                        "instalment": instalment,
                    }
                    best = Fit(columns, gap, in_years)
    return best
