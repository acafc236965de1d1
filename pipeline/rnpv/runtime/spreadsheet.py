"""CSV files that are safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

from rnpv.runtime.rounding import rounded_table

_FORMULA = r"^(?=[-=+@\t\r'])"


def write_csv(table: pd.DataFrame, path: Path, decimals: int | None = None) -> None:
    """An apostrophe goes before any text that a spreadsheet would run as a formula."""
    safe = rounded_table(table) if decimals is None else rounded_table(table, decimals=decimals)
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            names = column.cat.categories.str.replace(_FORMULA, "'", regex=True)
            safe[name] = column.cat.rename_categories(names)
        elif not pd.api.types.is_numeric_dtype(column):
            safe[name] = column.astype("string").str.replace(_FORMULA, "'", regex=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    safe.to_csv(path, index=False, lineterminator="\n", errors="replace")
