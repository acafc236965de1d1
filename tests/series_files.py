"""Files of synthetic series, for the tests of the economy."""

import numpy as np
import pandas as pd

from rnpv.basics.months import parse_month
from rnpv.economy.forecast import outside_world

MONTHS = pd.period_range("2010-01", "2025-12", freq="M")
VALUES = pd.Series(6 + 2 * np.sin(np.arange(len(MONTHS)) / 15), MONTHS).round(1)
PRICES = pd.Series(200 * 1.004 ** np.arange(len(MONTHS)), MONTHS)
FIRST = parse_month("2020-01")
NOW = parse_month("2025-12")


def written(folder, text, name="series.csv"):
    (folder / name).write_text(text)
    return str(folder / name)


def fred(folder, values=VALUES, name="series.csv", heading="UNRATE"):
    rows = "".join(f"{month}-01,{value}\n" for month, value in values.items())
    return written(folder, f"observation_date,{heading}\n" + rows, name)


def world(file, as_of=NOW):
    return outside_world({"unemployment": file}, FIRST, as_of)
