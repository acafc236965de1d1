"""The tests of the validation annex, each with its threshold, and what they found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammaincc

from rnpv.basics.arrays import Bools, Floats
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, listing, quoted
from rnpv.estimation.hazards import Hazards
from rnpv.runtime.records import Frame, rows_of

PASSED = "passed"
FAILED = "failed"
TOO_FEW = "too few events"
FEWEST_TO_RANK = 30
FEWEST_EXPECTED = 10
LEAST_AUC = {"default": 0.6, "prepayment": 0.55}
RATIO = 1.25
FALSE_ALARM = 0.05
INCIDENCE_GAP = 0.1
FEWEST_AT_RISK = 30


@dataclass(frozen=True)
class Test:
    """One test of one hazard."""

    cause: str
    test: str
    found: str
    threshold: str
    result: str
    value: float = np.nan
    """The AUC, actual over expected, or the gap."""
    concordance: float = np.nan


@dataclass(frozen=True)
class Validation:
    """The loans on the book at the end of `cut`, over the next `months`. With none, no tests."""

    cut: int
    months: int
    out_of_time: bool
    loans: int = 0
    one_in: int = 1
    """A very large book is sampled."""
    tests: Frame = field(default_factory=pd.DataFrame)
    """The fields of `Test`."""
    groups: Frame = field(default_factory=pd.DataFrame)
    """cause, by (decile, vintage, age, segment or month), group, loans, expected and actual."""

    @property
    def warnings(self) -> list[str]:
        """One, if the forecast of defaults failed out of time on its level or its ranking."""
        main = ("Ranking power", "Overall level")
        failed = [
            f"{test['test'].lower()} ({test['found']})"
            for test in rows_of(self.tests)
            if (test["cause"], test["result"]) == ("default", FAILED) and test["test"] in main
        ]
        text = (
            f"On a year that was held back, the forecast of defaults failed on {listing(failed)}."
        )
        return [text] if failed and self.out_of_time else []

    def metrics(self) -> dict[str, Any]:
        """As they stand in metrics.json."""
        about = {"from": format_month(self.cut), "months": self.months}
        return {
            "validation": about | {"out_of_time": self.out_of_time, "tests": rows_of(self.tests)}
        }


def ranking_test(cause: str, chance: Floats, happened: Bools, concordance: float) -> Test:
    """The area under the ROC curve, with its standard error.

    References
    ----------
    Hanley and McNeil (1982), The meaning and use of the area under a receiver operating
    characteristic (ROC) curve.
    """
    events = int(happened.sum())
    others = len(happened) - events
    name = "Ranking power"
    threshold = f"AUC of at least {LEAST_AUC[cause]:g}"
    if min(events, others) < FEWEST_TO_RANK:
        found = f"{count_of(events, 'event')} among {events + others:,} loans"
        return Test(cause, name, found, f"{threshold}, on {FEWEST_TO_RANK} events", TOO_FEW)
    auc = float(pd.Series(chance).rank()[happened].mean() - (events + 1) / 2) / others
    two_events = (events - 1) * (auc / (2 - auc) - auc**2)
    two_others = (others - 1) * (2 * auc**2 / (1 + auc) - auc**2)
    error = np.sqrt((auc * (1 - auc) + two_events + two_others) / events / others)
    found = f"AUC {auc:.2f} (standard error {error:.2f}); concordance {concordance:.2f}"
    result = PASSED if auc >= LEAST_AUC[cause] else FAILED
    return Test(cause, name, found, threshold, result, auc, concordance)


def against_expected(cause: str, groups: pd.DataFrame) -> list[Test]:
    """The overall level, and then each grouping with that level taken out.

    All loans share one market, so a year that was worse than expected would fail every group.
    """
    total = groups[groups["by"] == "month"][["expected", "actual"]].sum()
    expected = float(total["expected"])
    actual = int(total["actual"])
    level = actual / max(expected, 1e-300)
    near = f"within a factor of {RATIO:g}, or within chance"
    missed = _missed(np.array([actual]), np.array([expected]))
    findings = [
        Test(
            cause,
            "Overall level",
            f"{actual:,} against {expected:,.0f} expected",
            near.capitalize(),
            _result(max(actual, expected) >= FEWEST_EXPECTED, bool(missed[0])),
            level if expected else np.nan,
        )
    ]
    for by, table in groups.groupby("by", sort=False):
        scaled = table["expected"] * level
        tested = table.assign(expected=scaled, gap=(table["actual"] - scaled) ** 2 / (scaled + 1))
        tested = tested[np.maximum(scaled, table["actual"]) >= FEWEST_EXPECTED]
        tested = tested.sort_values("gap", ascending=False, kind="stable")
        missed = _missed(tested["actual"].to_numpy(), tested["expected"].to_numpy())
        found = f"{len(tested)} of {count_of(len(table), 'group')} tested"
        if missed.any():
            found = f"{missed.sum()} of {len(tested)} miss: {quoted(tested['group'][missed], 3)}"
        elif len(tested) > 1:
            found = f"{found}, and none misses"
        name = "Calibration by decile" if by == "decile" else f"By {by}"
        result = _result(len(tested) > 1, bool(missed.any()))
        if len(table) > 1:
            findings.append(Test(cause, name, found, f"Each group {near}", result))
    return findings


def _result(is_enough: bool, failed: bool) -> str:
    return (FAILED if failed else PASSED) if is_enough else TOO_FEW


def _missed(actual: np.ndarray, expected: Floats) -> Bools:
    """By a two-sided Poisson test, with FALSE_ALARM shared among the groups."""
    at_most = gammaincc(actual + 1, expected)
    at_least = gammainc(np.maximum(actual, 1e-9), expected)
    unlikely = 2 * np.minimum(at_most, at_least) * len(actual) < FALSE_ALARM
    return np.asarray(unlikely & ((actual > RATIO * expected) | (actual * RATIO < expected)))


def cumulative_incidence(hazards: Hazards) -> pd.DataFrame:
    """The share of new loans that have defaulted, or prepaid, by each age.

    For the commonest term over the whole history: cause, term, age, events, observed and fitted.

    References
    ----------
    Aalen and Johansen (1978), An empirical transition matrix for non-homogeneous Markov chains
    based on censored observations.
    """
    table = hazards.by_term
    table = table[table["term"] == table.groupby("term")["at_risk"].sum().idxmax()]
    curves = table.groupby(["cause", "state"])[["nelson_aalen", "cumulative"]]
    steps = (curves.diff().fillna(table[["nelson_aalen", "cumulative"]])).mul(
        table["at_risk"], axis=0
    )
    sums = table.assign(**steps).groupby(["age", "cause"]).sum(numeric_only=True).unstack("cause")
    sums = sums[sums["at_risk", "default"] >= FEWEST_AT_RISK]
    if sums.empty:
        return pd.DataFrame(columns=["cause", "term", "age", "events", "observed", "fitted"])
    columns = {"events": sums["events"].cumsum()}
    for name, figure in {"observed": "nelson_aalen", "fitted": "cumulative"}.items():
        rates = sums[figure] / sums["at_risk"].clip(lower=1e-9)
        on_book = (1 - rates.sum(axis=1)).clip(lower=0).cumprod().shift(fill_value=1.0)
        columns[name] = rates.mul(on_book, axis=0).cumsum()
    long = pd.DataFrame({name: wide.unstack() for name, wide in columns.items()})
    return long.reset_index().assign(term=table["term"].iloc[0])


def incidence_tests(incidence: pd.DataFrame) -> list[Test]:
    """The widest gap between the two curves, as a share of where the observed one ends."""
    findings = []
    for cause, curve in incidence.groupby("cause"):
        events, final = curve[["events", "observed"]].iloc[-1]
        gap = float((curve["fitted"] - curve["observed"]).abs().max() / max(final, 1e-300))
        allowed = max(INCIDENCE_GAP, 2 / max(events, 1) ** 0.5)
        is_enough = events >= FEWEST_TO_RANK
        findings.append(
            Test(
                str(cause),
                "Cumulative incidence",
                f"Widest gap {gap:.0%} of the final share" if is_enough else f"{events:.0f} events",
                f"At most {INCIDENCE_GAP:.0%}, or two standard errors",
                _result(is_enough, gap > allowed),
                gap if is_enough else np.nan,
            )
        )
    return findings
