"""A synthetic monthly panel, written in other shapes."""

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month, parse_month
from rnpv.contracts.schedules import LevelSchedules

TERMS = ["loan_id", "origination_date", "amount", "term", "rate", "segment"]


def ages(panel):
    return panel["month"].map(parse_month) - panel["origination_date"].str[:7].map(parse_month)


def ledger_of(panel):
    """The cash that a panel's rows imply."""
    loan = LevelSchedules.repaying(panel["amount"], panel["rate"] / 12, panel["term"])
    age, unpaid = ages(panel).to_numpy(), panel["months_past_due"]
    settled = (np.minimum(age, panel["term"]) - unpaid).groupby(panel["loan_id"]).cummax()
    instalments = settled.groupby(panel["loan_id"]).diff().fillna(0)
    payoff = np.where(panel["status"] == "prepaid", loan.balance(age), 0)
    cash = {"repayment": instalments * loan.instalment + payoff, "recovery": panel["recovery"]}
    rows = pd.concat(
        panel[["loan_id"]].assign(date=panel["month"] + "-15", type=kind, amount=paid.round(2))
        for kind, paid in cash.items()
    )
    return rows[rows["amount"] > 0]


def quarterly(panel):
    """Each loan as it stood at the end of each quarter in which it had a row."""
    quarter = (panel["month"].map(parse_month) // 3 * 3 + 2).map(format_month)
    grouped = panel.assign(month=quarter).groupby(["loan_id", "month"], sort=False)
    last = grouped.tail(1).assign(recovery=grouped["recovery"].sum(min_count=1).to_numpy())
    shift = last["month"].map(parse_month) - panel["month"][last.index].map(parse_month)
    return last.assign(
        months_past_due=last["months_past_due"] + shift * (last["status"] == "default")
    )


def wide(panel, period):
    table = panel.assign(period=period).pivot(
        index=TERMS, columns="period", values=["months_past_due", "status", "recovery"]
    )
    table.columns = [f"{name}_{period}" for name, period in table.columns]
    return table.reset_index()
