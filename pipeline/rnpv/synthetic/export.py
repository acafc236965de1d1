"""Files to go with a synthetic book: a lender's own export, an outside series and scenarios."""

from pathlib import Path

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.synthetic.book import BAD_SHARE, SyntheticBook

_EARLIER_YEARS = 15
_PEAKS = {"upturn": 0.9, "downturn": 1.8}  # of unemployment, as multiples of today's
_HEADINGS = {
    "loan_id": "Account No",
    "origination_date": "Drawdown Date",
    "amount": "Principal Advanced",
    "term": "Tenor",
    "rate": "Interest Rate %",
    "instalment": "Monthly Payment",
    "status": "Account Status",
    "event_date": "Status Date",
    "recovery": "Recovered",
    "segment": "Risk Band",
}
_STATUSES = {
    "active": "Up to date",
    "late": "In arrears",
    "default": "With agents",
    "prepaid": "Settled early",
    "matured": "Matured",
}


def in_own_words(tape: pd.DataFrame) -> pd.DataFrame:
    """A tape that no built-in layout reads: other words, rates in percent and dates by the day."""
    dates = {
        name: pd.to_datetime(tape[name].astype(object), format="%Y-%m").dt.strftime("28/%m/%Y")
        for name in ("origination_date", "event_date")
    }
    return tape.assign(
        **dates,
        rate=(100 * tape["rate"]).round(4),
        status=tape["status"].astype(object).map(_STATUSES),
    ).rename(columns=_HEADINGS)


def write_economy(book: SyntheticBook, folder: Path) -> list[Path]:
    """Unemployment, which climbs in the book's Bad spells, and two scenarios for it."""
    rng = np.random.default_rng([book.recipe.seed, 7])
    is_bad = np.append(np.repeat(rng.random(_EARLIER_YEARS) < BAD_SHARE, 12), book.bad)
    logs = [0.0]
    for bad in is_bad:
        logs.append(0.97 * logs[-1] + 0.018 * (bad - BAD_SHARE) + 0.012 * rng.standard_normal())
    rates = 5.5 * np.exp(logs[1:])
    after = int(book.bad.index[-1]) + 1
    months = [format_month(month) for month in range(after - len(rates), after)]
    quarters = [f"{month // 12} Q{month % 12 // 3 + 1}" for month in range(after, after + 36, 3)]
    tables = {"synthetic-unemployment.csv": pd.DataFrame({"date": months, "unemployment": rates})}
    for name, peak in _PEAKS.items():
        # It peaks in the sixth quarter, and keeps 60% of that move in the twelfth.
        path = rates[-1] * peak ** np.interp(np.arange(1, 13), [0, 6, 12], [0, 1, 0.6])
        tables[f"synthetic-{name}.csv"] = pd.DataFrame(
            {"Scenario Name": f"Synthetic {name}", "Date": quarters, "unemployment": path}
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.round(1).to_csv(folder / name, index=False, lineterminator="\n")
    return [folder / name for name in tables]
