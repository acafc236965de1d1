"""Results as they are stored: frozen dataclasses as JSON, tables as CSV, and the digits they keep.

Processors differ in the last digits of sums, logarithms and powers, and a fit magnifies that. Every
stage's output is rounded here, so that the next stage starts from the same figures everywhere.
"""

import json
import math
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from rnpv.basics.arrays import Floats
from rnpv.basics.checked import read_json
from rnpv.errors import InputError

FORMAT = 1
RESULT_DIGITS = 8
"""Significant digits of a result, which is thereby off by at most 5e-8 of itself."""
INPUT_DIGITS = 10
"""Those of the history and the hazards. A mean RNPV is a small difference between large sums of
these, and magnifies their rounding a hundredfold."""
MODEL_DIGITS = 9
"""Those of model.json, whose nine-decimal hazards must stay as they are."""
STATE_DIGITS = 6
STATE_DECIMALS = 5
"""Of the fitted states. Their search leaves most of the processor's noise, and every
later stage would inherit it."""
_FEWEST_DECIMALS = 2  # money keeps its cents, however large
_MOST_DECIMALS = 11  # what is left of a sum that cancels is all noise
_FORMULA = r"^(?=[-=+@\t\r'])"
Result = TypeVar("Result")


def _columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    return {
        name: [None if isinstance(v, float) and math.isnan(v) else v for v in column.tolist()]
        for name, column in frame.items()
    }


def rows_of(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A table as plain rows for JSON, with None for what is missing."""
    columns = _columns(frame)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _frame(columns: Any) -> pd.DataFrame:
    return pd.DataFrame(
        {name: [np.nan if v is None else v for v in values] for name, values in columns.items()}
    )


Frame = Annotated[pd.DataFrame, PlainValidator(_frame), PlainSerializer(_columns)]
Array = Annotated[
    Floats, PlainValidator(lambda v: np.array(v, float)), PlainSerializer(lambda a: a.tolist())
]


def write_json(data: Any, path: Path) -> None:
    """Write plain data, rounded, for people and other programs to read."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(rounded(data), indent=1, allow_nan=False) + "\n", encoding="utf-8")


def save(result: Any, path: Path, digits: int = RESULT_DIGITS) -> None:
    """Write a result, rounded, with its format version."""
    data = rounded(TypeAdapter(type(result)).dump_python(result), digits)
    path.parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps({"format": FORMAT, **data}, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def load(kind: type[Result], path: Path) -> Result:
    """Read what `save` wrote."""
    data = read_json(path)
    if not isinstance(data, dict) or data.pop("format", None) != FORMAT:
        raise InputError(f"{path}: not in format {FORMAT}, the one that this rnpv reads.")
    try:
        return TypeAdapter(kind).validate_python(data)
    except ValueError:
        raise InputError(f"{path}: damaged, or not what this stage wrote.") from None


def write_csv(table: pd.DataFrame, path: Path, decimals: int = _MOST_DECIMALS) -> None:
    """An apostrophe goes before any text that a spreadsheet would run as a formula."""
    safe = rounded_table(table, decimals=decimals)
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            names = column.cat.categories.str.replace(_FORMULA, "'", regex=True)
            safe[name] = column.cat.rename_categories(names)
        elif not pd.api.types.is_numeric_dtype(column):
            safe[name] = column.astype("string").str.replace(_FORMULA, "'", regex=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    safe.to_csv(path, index=False, lineterminator="\n", errors="replace")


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
        scale = 10 ** decimals.astype(np.int64)  # whole numbers, so exact on every processor
        return np.rint(values * scale) / scale + 0.0  # adding zero turns -0.0 into 0.0


def _is_all_or_nothing(moments: dict[Any, Any]) -> bool:
    """Whether these are the moments of a share that is only ever 0 or 1.

    Its standard deviation is the largest that its mean allows. Rounded apart, the two would make a
    recovery that no model accepts.
    """
    mean = moments.get("mean")
    sd = moments.get("sd")
    if not (isinstance(mean, float) and isinstance(sd, float) and 0 < mean < 1):
        return False
    return math.isclose(sd * sd, mean * (1 - mean), rel_tol=1e-7, abs_tol=1e-8)
