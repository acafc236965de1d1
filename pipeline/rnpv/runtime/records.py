"""Stage results as JSON: frozen dataclasses that hold small tables and arrays."""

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
from rnpv.runtime.rounding import RESULT_DIGITS, rounded

FORMAT = 1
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
