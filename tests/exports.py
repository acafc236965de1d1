"""Synthetic books, written as lenders and agencies keep them."""

import numpy as np
import pandas as pd

from rnpv.data_params import DataParams
from rnpv.histories.read import read_history

TERMS = ["origination_date", "amount", "term", "rate", "instalment", "segment"]
_CODES = {"prepaid": "01", "matured": "01", "default": "09", "sold": "16"}


def read(*inputs, **settings):
    return read_history(list(inputs), DataParams(**settings))


def write(frame, path, **options):
    frame.to_csv(path, index=False, **options)
    return path


def months(dates, shift=0, form="%Y-%m"):
    distinct = dates.unique()
    moved = (pd.PeriodIndex(distinct, freq="M") + shift).strftime(form)
    return dates.map(dict(zip(distinct, moved, strict=True)))


def troubled(book, seed=0):
    """A shuffled panel with late entry, gaps, repeats, cures, sales and bad rows."""
    rng, panel = np.random.default_rng(seed), book.panel()
    number, age = panel["loan_id"].str[3:].astype(int), panel.groupby("loan_id").cumcount()
    quiet = panel["status"] == "active"
    spell = quiet & (number % 31 == 0) & age.between(8, 13)
    panel.loc[spell, "months_past_due"] = age - 7
    panel["forbearance"] = np.where(spell & (number % 2 == 0), "yes", "")
    sold = (number % 37 == 0) & quiet & (age == 15)
    panel.loc[sold, "status"] = "sold"
    gone = panel["loan_id"].isin(panel["loan_id"][sold]) & (age > 15)
    panel = panel[
        ~(gone | (number % 11 == 0) & (age < 5) | quiet & (number % 13 == 0) & (age == 7))
    ]
    bad = panel.sample(12, random_state=seed).astype(object)
    bad.iloc[:3, bad.columns.get_loc("month")] = "2020-13"
    bad.iloc[3:6, bad.columns.get_loc("months_past_due")] = "some"
    bad.iloc[6:9, bad.columns.get_loc("loan_id")] = None
    bad.iloc[9:, bad.columns.get_loc("months_past_due")] = 77
    whole = pd.concat([panel.astype(object), panel.sample(50, random_state=seed), bad])
    return whole.iloc[rng.permutation(len(whole))].reset_index(drop=True)


def _agency_rows(book):
    """Agencies close a default in one row, with its whole recovery."""
    panel = book.panel()
    total = panel.groupby("loan_id")["recovery"].transform("sum")
    closed = (panel["months_past_due"] == 10) | panel["status"].isin(["prepaid", "matured"])
    return panel.assign(
        code=panel["status"].map(_CODES).where(closed),
        unpaid=panel["months_past_due"].map("{:02}".format).where(~closed, "XX"),
        recovery=total.where(closed & (panel["status"] == "default")),
        percent=(100 * panel["rate"]).round(2),
        score=panel["segment"].map({"prime": 790, "near-prime": 710, "subprime": 640}),
    )


def _pipes(path, width, fields):
    frame = pd.DataFrame(fields).reindex(columns=range(1, width + 1))
    return write(frame, path, sep="|", header=False)


def fannie_mae(book, folder, width=108):
    rows = _agency_rows(book)
    month, disposed = months(rows["month"], form="%m%Y"), rows["recovery"].notna()
    fields = {
        2: rows["loan_id"], 3: month, 8: rows["percent"], 10: rows["amount"], 12: 0,
        13: rows["term"], 15: months(rows["origination_date"], 1, "%m%Y"), 24: rows["score"],
        40: rows["unpaid"], 44: rows["code"], 53: month.where(disposed),
        54: disposed.map({True: 100.0}), 59: rows["recovery"] + 100,
    }  # fmt: skip
    return [_pipes(folder / "fannie.csv", width, fields)]


def freddie_mac(book, folder, new=False):
    rows, sign = _agency_rows(book), -1 if new else 1
    loans = rows.drop_duplicates("loan_id")
    terms = {
        1: loans["score"], 2: months(loans["origination_date"], 1, "%Y%m"), 11: loans["amount"],
        13: loans["percent"], 20: loans["loan_id"], 22: loans["term"],
    }  # fmt: skip
    monthly = {
        1: rows["loan_id"], 2: months(rows["month"], form="%Y%m"), 9: rows["code"],
        4: rows["unpaid"] if new else rows["unpaid"].str.removeprefix("0"),
        15: sign * (rows["recovery"] + 100), 17: -sign * (rows["recovery"] * 0 + 100),
    }  # fmt: skip
    return [
        _pipes(folder / "origination.txt", 31 if new else 32, terms),
        _pipes(folder / "performance.txt", 35 if new else 32, monthly),
    ]
