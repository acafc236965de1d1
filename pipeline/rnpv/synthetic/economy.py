"""Synthetic outside series and scenarios, to go with a synthetic book."""

from pathlib import Path

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.synthetic.book import SyntheticBook

_EARLIER_MONTHS = 180
_PEAKS = {"upturn": 0.9, "downturn": 1.8}  # of unemployment, as multiples of today's


def write_economy(book: SyntheticBook, folder: Path) -> list[Path]:
    """Unemployment, which climbs in the book's Bad spells, and two scenarios for it."""
    rng, end = np.random.default_rng([book.recipe.seed, 7]), int(book.bad.index[-1])
    earlier = np.repeat(rng.random(_EARLIER_MONTHS // 12) < 1 / 3, 12)
    level, logs = 0.0, []
    for bad in (*earlier, *book.bad):
        level = 0.97 * level + 0.018 * (bad - 1 / 3) + 0.012 * rng.standard_normal()
        logs.append(level)
    rates = 5.5 * np.exp(logs)
    months = range(end + 1 - len(rates), end + 1)
    tables = {
        "unemployment": pd.DataFrame({"date": map(format_month, months), "unemployment": rates})
    }
    quarters = [f"{m // 12} Q{m % 12 // 3 + 1}" for m in range(end + 1, end + 37, 3)]
    for name, peak in _PEAKS.items():
        path = rates[-1] * peak ** np.interp(np.arange(1, 13), [0, 6, 12], [0, 1, 0.6])
        table = {"Scenario Name": f"Synthetic {name}", "Date": quarters, "unemployment": path}
        tables[name] = pd.DataFrame(table)
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in tables.items():
        frame.round(1).to_csv(folder / f"synthetic-{name}.csv", index=False, lineterminator="\n")
    return [folder / f"synthetic-{name}.csv" for name in tables]
