"""False alarms and detections of the monthly job, on synthetic books.

Each book is published for twelve months in a row. Its last month is then published twice more: with
new arrears doubled, and with newly confirmed defaults doubled.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import rnpv
from rnpv.months import format_month, parse_month
from rnpv.simulate import CONFIRMATION_MONTHS, Recipe, simulate


def doubled(tape: pd.DataFrame, status: str, month: str) -> pd.DataFrame:
    """As many performing loans again take this status, dated this month."""
    count = ((tape["status"] == status) & (tape["event_date"] == month)).sum()
    able = tape[(tape["status"] == "active") & (tape["origination_date"] < month)]
    changed = tape.copy()
    changed.loc[able.sample(count, random_state=0).index, ["status", "event_date"]] = status, month
    return changed


def trial(seed: int) -> dict[str, object]:
    """One book's year."""
    book = simulate(Recipe(loans=20_000, months=132, seed=seed))
    end, alarms, turns = parse_month(book.recipe.end), 0, 0
    with tempfile.TemporaryDirectory() as folder:

        def publish(tape: pd.DataFrame) -> list[str]:
            tape.to_csv(path := Path(folder) / "tape.csv", index=False)
            return rnpv.recalibrate(path, Path(folder) / "archive", replace=True).breaches

        for month in range(end - 12, end + 1):
            if breaches := publish(book.tape(format_month(month))):
                turned = book.bad.loc[month - CONFIRMATION_MONTHS - 3 : month].nunique() > 1
                turns, alarms = turns + turned, alarms + (not turned)
                print(f"seed {seed}, {format_month(month)}{', after a turn' * turned}:", *breaches)
        caught = {
            f"doubled {name} caught": any(name in b for b in publish(doubled(book.tape(), *change)))
            for name, change in (
                ("arrears", ("late", format_month(end))),
                ("defaults", ("default", format_month(end - CONFIRMATION_MONTHS))),
            )
        }
    return {"months": 12, "false alarms": alarms, "alarms after a real turn": turns, **caught}


def main() -> None:
    """Print the totals."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=4)
    seeds = range(101, 101 + parser.parse_args().books)
    with ProcessPoolExecutor() as pool:
        print(pd.DataFrame(pool.map(trial, seeds)).sum().to_string())


if __name__ == "__main__":
    main()
