"""Write one synthetic book, cut into a given number of segments and of terms."""

import sys

import numpy as np
import pandas as pd

LOANS, MONTHS = 40_000, 120


def tape(segments: int, terms: int) -> pd.DataFrame:
    """The terms are spread from 24 to 113 months. Risk rises from the first segment to the last."""
    rng = np.random.default_rng(0)
    risk, length, made = rng.random(LOANS), rng.random(LOANS), rng.integers(MONTHS, size=LOANS)
    term = np.linspace(24, 113, terms).round().astype(int)[(length * terms).astype(int)]
    fails, prepays = rng.geometric(0.002 + 0.006 * risk), rng.geometric(0.01, LOANS)
    age = np.minimum(np.minimum(fails, prepays), term)
    status = np.select(
        [made + age >= MONTHS, age == fails, age == term],
        ["active", "default", "matured"],
        "prepaid",
    )
    months = pd.period_range("2016-01", periods=2 * MONTHS, freq="M").astype(str).to_numpy()
    amount = rng.lognormal(9, 0.5, LOANS).round()
    recovery = amount * (1 - (age - 1) / term) * rng.beta(2, 4, LOANS)
    columns = {
        "loan_id": np.arange(LOANS),
        "origination_date": months[made],
        "amount": amount,
        "term": term,
        "rate": (7 + 8 * risk + rng.normal(0, 0.5, LOANS)).round(2),
        "status": status,
        "event_date": np.where(status == "active", "", months[made + age]),
        "recovery": np.where(status == "default", recovery.round(), np.nan),
        "segment": [f"S{number}" for number in (risk * segments).astype(int)],
    }
    return pd.DataFrame(columns)


if __name__ == "__main__":
    tape(int(sys.argv[2]), int(sys.argv[3])).to_csv(sys.argv[1], index=False)
