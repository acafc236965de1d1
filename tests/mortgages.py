"""Synthetic mortgages through a fall in house prices and a wave of refinancing.

Nothing here imports rnpv, and the effects are not the shapes that it starts from.
"""

import numpy as np
import pandas as pd

MONTHS = pd.period_range("1980-01", "2014-12", freq="M")
FIRST_LOAN = 240  # 2000-01
ON_LTV, ON_UNEMPLOYMENT = 2.4, 0.5  # of the log default hazard, on the log of each


def on_incentive(points):
    """What is added to the log prepayment hazard."""
    return 2.0 / (1 + np.exp(-1.8 * (points - 0.8)))


def economy(seed):
    """Prices fall by a quarter from 2007, and rates dip in 2003 and fall from 2009."""
    rng, year = np.random.default_rng(seed), 1980 + np.arange(len(MONTHS)) / 12

    def wandering(step, memory=0.95):
        path = [0.0]
        for shock in rng.normal(0, step, len(MONTHS) - 1):
            path.append(memory * path[-1] + shock)
        return np.array(path)

    boom = np.interp(
        year, [1989, 1993, 2001, 2006.7, 2011, 2015], [0, -0.12, -0.05, 0.2, -0.24, -0.2]
    )
    slump = np.interp(
        year, [1989, 1992, 1999, 2003, 2007, 2010, 2015], [0, 0.3, -0.2, 0.1, -0.1, 0.6, 0.1]
    )
    rate = np.interp(
        year, [1990, 2000, 2003.4, 2006, 2008.6, 2012.8, 2015], [9, 8, 5.4, 6.5, 6.2, 3.5, 4.2]
    )
    series = {
        "house_prices": 100 * np.exp(0.035 * (year - 1980) + boom + wandering(0.002)),
        "unemployment": 5.5 * np.exp(slump + wandering(0.015)),
        "market_rate": rate + wandering(0.08),
        "rainfall": 60 + wandering(3.0),
    }
    return pd.DataFrame(series, MONTHS)


def tape(series, count, seed):
    """Thirty-year loans as of the last month, with recoveries that fall as the LTV rises."""
    rng = np.random.default_rng([seed, 1])
    prices, jobless, market = (series[n].to_numpy() for n in series.columns[:3])
    made = rng.integers(FIRST_LOAN, len(MONTHS) - 12, count)
    amount, ltv = rng.lognormal(12, 0.3, count).round(), rng.uniform(0.55, 0.97, count).round(2)
    rate = (market[made] + 0.3 + rng.normal(0, 0.3, count)).round(2)
    growth, owed = 1 + rate / 1200, amount.copy()
    instalment = amount * (growth - 1) / (1 - growth**-360)
    status, event = np.full(count, "active", object), np.full(count, -1)
    recovery = np.full(count, np.nan)
    for month in range(FIRST_LOAN + 1, len(MONTHS)):
        live, age = (made < month) & (event < 0), np.maximum(month - made, 1)
        indexed = owed / (amount / ltv * prices[month] / prices[made])
        default = 0.0009 * np.minimum(age / 24, 1) * (indexed / 0.8) ** ON_LTV
        default *= (jobless[month] / 5.5) ** ON_UNEMPLOYMENT
        prepayment = 0.004 * np.exp(on_incentive(rate - 0.3 - market[month]))
        dice = rng.random(count)
        failed, left = live & (dice < default), live & (dice < default + prepayment)
        status[left], status[failed], event[left] = "prepaid", "default", month
        share = np.minimum(0.55 / indexed * rng.uniform(0.7, 1.3, count), 1)
        recovery[failed] = (share * owed)[failed].round()
        owed = np.where(live & ~left, owed * growth - instalment, owed)
    names = MONTHS.astype(str).to_numpy()
    columns = {
        "loan_id": [f"M{n}" for n in range(count)],
        "origination_date": names[made],
        "amount": amount,
        "term": 360,
        "rate": rate,
        "ltv": ltv,
        "status": status,
        "event_date": np.where(event < 0, "", names[event]),
        "recovery": recovery,
    }
    return pd.DataFrame(columns)


def write(folder, count, seed):
    """The tape's path, and each series' by its role."""
    series = economy(seed)
    tape(series, count, seed).to_csv(folder / "mortgages.csv", index=False)
    for name, values in series.items():
        values.round(3).rename_axis("date").to_csv(folder / f"{name}.csv")
    return folder / "mortgages.csv", {name: str(folder / f"{name}.csv") for name in series}
