"""The terms that one feature adds to the formula, and the reasons not to use a feature."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from rnpv.basics.arrays import Floats, Ints
from rnpv.estimation.cloglog import Effect, PilotFit
from rnpv.histories.history import FEATURE_PREFIX
from rnpv.model.effects import RATE, Feature, category

_BINS = 64
_KNOTS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)  # quantiles
_MOST_CATEGORIES = 60
_FEWEST_LOANS = 5  # in a category
_OTHER = -2  # the bin of the rarer categories
_MISSING = -1  # that of the loans without a value
_CATEGORY_SD = 0.2
_LARGEST_EFFECT = 5.0
_GIVES_AWAY = 0.85
"""An AUC that what is known at origination never reaches, after age and segment."""
_SUSPICIOUS = 0.75
"""One that it seldom reaches."""
_ENOUGH_EVENTS = 20
_EXITS_MISSED = 12
"""So many exits expected, and hardly any seen, mark a value that only open loans have."""
_DEFAULTS_MISSED = 30
"""So many defaults expected, and none seen, mark a value that gives the outcome away."""
_DATE = re.compile(r"\d{4}-\d\d(-\d\d.*)?|\d\d?[./]\d\d?[./]\d{4}|[A-Z][a-z]{2}-(19|20)\d\d")
_SUSPECT = re.compile(
    r"recover|last.?p(a?y?m|ay)|next.?p(a?y?m|ay)|(charge|writ+en?).?off|settle|payoff|closed|outcome",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class BinnedFeature:
    """A feature's loans in bins. The last bin holds those without a value."""

    name: str
    bin: Ints
    effects: list[Effect]
    """Their bases have a row for each bin, and then one for each knot."""
    knots: Floats
    """The values of a number between which its effect is a straight line; empty for a category."""
    categories: list[str]
    """Those with a bin of their own. The rest share the bin after them."""
    loans: Ints
    """In each bin."""
    usable: bool = True
    warning: str | None = None
    """What the user must be told of it."""

    def totals(self, of_loans: Floats, chosen: slice = slice(None)) -> Floats:
        """The sum of a figure over each bin's loans, or over the `chosen` ones."""
        return np.asarray(np.bincount(self.bin[chosen], of_loans[chosen], len(self.loans)), float)

    def feature(self, fits: list[PilotFit]) -> Feature:
        """The effects that a fit of each hazard found, less their mean over the loans."""
        rows = np.array([fit.values(*self.effects) for fit in fits]).T
        bins = len(self.loans)
        centred = rows - self.loans @ rows[:bins] / self.loans.sum()
        pairs = (centred.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT).round(4) + 0.0).tolist()
        missing = pairs[bins + _MISSING] if self.loans[_MISSING] else (0.0, 0.0)
        if len(self.knots):
            numbers = list(zip(self.knots.tolist(), pairs[bins:], strict=True))
            return Feature(numbers=numbers, missing=missing)
        listed = dict(zip(self.categories, pairs, strict=False))
        return Feature(categories=listed, other=pairs[bins + _OTHER], missing=missing)

    def table(self, feature: Feature) -> pd.DataFrame:
        """The effects as multipliers, for people to read."""
        if feature.numbers:
            words = "{:+.1f} sd" if self.name == RATE else "{:,.6g}"
            rows = [
                (words.format(value).replace("-", "−"), np.nan, *pair)
                for value, pair in feature.numbers
            ]
        else:
            named = [*feature.categories.items(), ("(any other)", feature.other)]
            rows = [
                (value, loans, *pair)
                for (value, pair), loans in zip(named, self.loans, strict=False)
                if loans
            ]
        if self.loans[_MISSING]:
            rows.append(("(missing)", self.loans[_MISSING], *feature.missing))
        table = pd.DataFrame(rows, columns=["value", "loans", "default", "prepayment"])
        multipliers = np.exp(table[["default", "prepayment"]])
        return table.assign(**multipliers, loans=table["loans"].astype(float), feature=self.name)


def bin_feature(name: str, values: pd.Series) -> BinnedFeature:
    """Bin a column of numbers by its quantiles, and any other by its commonest values."""
    if pd.api.types.is_float_dtype(values) and values.nunique() > 1:
        return _of_numbers(name, values.to_numpy())
    codes, distinct = values.factorize(sort=True)
    counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
    common = np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]
    kept = np.sort(common[counts[common] >= _FEWEST_LOANS])
    place = np.append(np.full(len(distinct), len(kept)), len(kept) + 1)
    place[kept] = np.arange(len(kept))
    bins = len(kept) + 2  # one for the other values, and one for the missing
    return BinnedFeature(
        name=name,
        bin=place[codes],
        effects=[Effect(f"{name}: category", FEATURE_PREFIX + name, np.eye(bins), _CATEGORY_SD)],
        knots=np.zeros(0),
        categories=[category(value) for value in distinct[kept]],
        loans=np.bincount(place[codes], minlength=bins),
    )


def _of_numbers(name: str, values: Floats) -> BinnedFeature:
    """A straight line in the value's rank, with bends at the knots where the data asks for them."""
    missing = np.isnan(values)
    given = np.sort(values[~missing])
    knots = np.unique(np.quantile(given, _KNOTS, method="nearest"))
    knots = knots if len(knots) > 1 else given[[0, -1]]
    edges = np.union1d(np.quantile(given, np.arange(1, _BINS) / _BINS, method="nearest"), knots)
    place = np.where(missing, len(edges) + 1, np.searchsorted(edges, values))
    loans = np.bincount(place, minlength=len(edges) + 2)
    sums = np.bincount(place, np.clip(np.nan_to_num(values), knots[0], knots[-1]), len(loans))
    at = np.append(sums / np.maximum(loans, 1), knots)
    hats = np.array([np.interp(at, knots, unit) for unit in np.eye(len(knots))]).T
    is_missing = np.arange(len(at)) == len(loans) - 1
    hats[is_missing] = 0
    ranks = sum(np.searchsorted(given, knots, side) for side in ("left", "right")) / 2 / len(given)
    by = FEATURE_PREFIX + name
    effects = [
        Effect(f"{name}: slope", by, hats @ special.ndtri(ranks)[:, None], sd=0.15),
        Effect(f"{name}: bends", by, hats, sd=0.05),
        Effect(f"{name}: missing", by, is_missing[:, None].astype(float), _CATEGORY_SD),
    ]
    return BinnedFeature(name, place, effects, knots, [], loans)


def screen(column: BinnedFeature, events: Floats, expected: Floats) -> BinnedFeature:
    """The feature, marked with whether it can be used and what the user must be told of it.

    `events` and `expected` are each loan's defaults and prepayments, shape (2, loans).
    """

    def left_out(reason: str) -> BinnedFeature:
        warning = f'The feature "{column.name}" is left out: {reason}'
        return replace(column, usable=False, warning=warning)

    if not len(column.knots) and column.loans[_OTHER] > column.loans[:_OTHER].sum():
        return left_out("most of its values are too rare to learn from, as an id's are.")
    if not column.loans[:_MISSING].any():
        return left_out("it is blank for every loan.")
    if np.count_nonzero(column.loans) < 2:
        return left_out("it is the same for every loan.")
    if column.categories and all(map(_DATE.fullmatch, column.categories)):
        return left_out(
            "it is a date, which tells when things happened and not who the borrower "
            "is. Give a number known at origination instead, such as the months since that date."
        )
    if column.name == RATE:  # which is always known at origination
        return column
    power = {
        outcome: _auc(column, seen, usual, is_default=outcome == "defaulted")
        for outcome, seen, usual in zip(("defaulted", "prepaid"), events, expected, strict=True)
    }
    if _marks_open_loans(column, events.sum(axis=0), expected.sum(axis=0)):
        power["are still open"] = 1.0
    outcome = max(power, key=lambda name: power[name])
    if power[outcome] > _GIVES_AWAY:
        return left_out(
            f"it tells almost exactly which loans {outcome}, so it must have been "
            "recorded afterwards. Use only what was known when a loan was made."
        )
    if _SUSPECT.search(column.name):
        return left_out(
            "by its name it was recorded after the loan was made, and would give the "
            "outcome away. If it was known at the start, rename the column."
        )
    if power[outcome] > _SUSPICIOUS:
        return replace(
            column,
            warning=f'The feature "{column.name}" tells unusually well which loans {outcome}, with '
            f"an AUC of {power[outcome]:.2f}. It is used: check that it was known when each loan "
            "was made.",
        )
    return column


def _marks_open_loans(column: BinnedFeature, exits: Floats, expected: Floats) -> bool:
    """Whether some values, or merely having one, all but rule out leaving the book."""
    is_blank = column.bin == len(column.loans) - 1
    for side in (is_blank, ~is_blank):
        if (
            expected[side].sum() >= _EXITS_MISSED
            and exits[side].sum() < 0.15 * expected[side].sum()
        ):
            return True
    return _unexplained_calm(column, exits, expected) >= _EXITS_MISSED


def _unexplained_calm(column: BinnedFeature, events: Floats, expected: Floats) -> float:
    """The most events that were expected in any run of neighbouring bins that had none."""
    seen = column.totals(events)
    run = np.cumsum(seen > 0) if len(column.knots) else np.arange(len(seen))
    return float(np.bincount(run, column.totals(expected) * (seen == 0)).max())


def _auc(column: BinnedFeature, events: Floats, expected: Floats, is_default: bool) -> float:
    """How well the feature ranks the events; 1 if one of its values all but decides the outcome.

    References
    ----------
    Hanley and McNeil (1982), The meaning and use of the area under a receiver operating
    characteristic (ROC) curve.
    """
    seen = column.totals(events)
    at_risk = column.totals(np.sign(expected))
    # Nine in ten of a bin's loans had the event, and that is far more than was expected.
    certain = seen >= np.maximum(0.9 * at_risk, 2.5 * column.totals(expected)).clip(_ENOUGH_EVENTS)
    if certain.any() or (
        is_default and _unexplained_calm(column, events, expected) >= _DEFAULTS_MISSED
    ):
        return 1.0
    # Bins are ranked on half of the loans and judged on the others, or chance would pass for skill.
    ranking = slice(0, None, 2)
    judging = slice(1, None, 2)
    ratios = (column.totals(events, ranking) + 0.5) / (column.totals(expected, ranking) + 0.5)
    order = np.argsort(ratios)
    hits = column.totals(events, judging)[order]
    exposure = column.totals(expected, judging)[order]
    if hits.sum() < _ENOUGH_EVENTS:
        return 0.5
    return float(hits @ (np.cumsum(exposure) - exposure / 2) / hits.sum() / exposure.sum())
