"""The digits that stored figures keep.

Processors differ in the last digits of sums, logarithms and powers, and a fit magnifies that. Every
stage's output is rounded here, so that the next stage starts from the same figures everywhere.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats

RESULT_DIGITS = 8
"""Significant digits of a result, which is thereby off by at most 5e-8 of itself."""
INPUT_DIGITS = 10
"""Those of the history and the hazards. A mean RNPV is a small difference between large sums of
these, and magnifies their rounding a hundredfold."""
MODEL_DIGITS = 9
"""Those of model.json, whose nine-decimal hazards must stay as they are."""
STATE_DIGITS, STATE_DECIMALS = 6, 5
"""Of the fitted states. Their search leaves most of the processor's noise, and every
later stage would inherit it."""
_FEWEST_DECIMALS = 2  # money keeps its cents, however large
_MOST_DECIMALS = 11  # what is left of a sum that cancels is all noise
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_MOST_DECIMALS + 1)])


def rounded(data: Any, digits: int = RESULT_DIGITS) -> Any:
    """Plain data, as JSON holds it, with every float rounded."""
    if isinstance(data, float):
        return _round_one(float(data), digits)
    if isinstance(data, list | tuple):
        if all(isinstance(item, float) for item in data):
            return _round(np.array(data, float), digits).tolist()
        return [rounded(item, digits) for item in data]
    if isinstance(data, dict):
        result = {key: rounded(value, digits) for key, value in data.items()}
        if _is_all_or_nothing(data):
            result["sd"] = math.sqrt(result["mean"] * (1 - result["mean"]))
        return result
    return data


def rounded_table(
    table: pd.DataFrame, digits: int = RESULT_DIGITS, decimals: int = _MOST_DECIMALS
) -> pd.DataFrame:
    """A table with its float columns rounded, to no more than `decimals` places."""
    result = table.copy(deep=False)
    for name in table.select_dtypes("float"):
        result[name] = _round(table[name].to_numpy(float), digits, decimals)
    return result


def _round_one(value: float, digits: int) -> float:
    """As `_round`, which is slow for one number."""
    if value == 0 or not math.isfinite(value):
        return value + 0.0
    decimals = digits - math.floor(math.log10(abs(value))) - 1
    scale: int = 10 ** min(max(decimals, _FEWEST_DECIMALS), _MOST_DECIMALS)
    return round(value * scale) / scale


def _round(values: Floats, digits: int, most_decimals: int = _MOST_DECIMALS) -> Floats:
    with np.errstate(all="ignore"):
        whole_digits = np.nan_to_num(np.floor(np.log10(np.abs(values))) + 1)
        decimals = np.clip(digits - whole_digits, _FEWEST_DECIMALS, most_decimals)
        scale = _POWERS_OF_TEN[decimals.astype(int)]
        return np.rint(values * scale) / scale + 0.0  # adding zero turns -0.0 into 0.0


def _is_all_or_nothing(moments: dict[Any, Any]) -> bool:
    """Whether these are the moments of a share that is only ever 0 or 1.

    Its standard deviation is the largest that its mean allows. Rounded apart, the two would make a
    recovery that no model accepts.
    """
    mean, sd = moments.get("mean"), moments.get("sd")
    if not (isinstance(mean, float) and isinstance(sd, float) and 0 < mean < 1):
        return False
    return math.isclose(sd * sd, mean * (1 - mean), rel_tol=1e-7, abs_tol=1e-8)
