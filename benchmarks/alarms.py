"""False alarms and detections of the monthly job, on synthetic books.

Each book is published for twelve sound months in a row, and then for four with its default hazard
doubled.
"""

import argparse
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import rnpv
from rnpv.basics.months import format_month, parse_month
from rnpv.synthetic.book import CONFIRMATION_MONTHS, Recipe, simulate

SURGE = 4


def too_many_defaults(breach: str) -> bool:
    """Whether a breach is of more defaults or arrears than expected. Too few catch no doubling."""
    counts = re.search(r"([\d,]+) (?:defaults|new arrears) against ([\d,.]+) expected", breach)
    if counts is None:
        return False
    seen, expected = (float(count.replace(",", "")) for count in counts.groups())
    return seen > expected


def trial(seed: int) -> dict[str, object]:
    """One book's months."""
    book = simulate(Recipe(loans=20_000, months=132, seed=seed, surge_months=SURGE))
    last_sound, alarms = parse_month(book.recipe.end) - SURGE, []
    with tempfile.TemporaryDirectory() as folder:
        for month in range(last_sound - 12, last_sound + SURGE + 1):
            book.tape(format_month(month)).to_csv(path := Path(folder) / "tape.csv", index=False)
            if breaches := rnpv.recalibrate(path, Path(folder) / "archive").breaches:
                print(f"seed {seed}, {format_month(month)}:", *breaches)
                if month <= last_sound or any(map(too_many_defaults, breaches)):
                    alarms.append(month)
    # A turn of the market takes some months to be confirmed, and then to be believed.
    sound = [
        book.bad.loc[m - 2 * CONFIRMATION_MONTHS : m].nunique() for m in alarms if m <= last_sound
    ]
    return {
        "sound months": 12,
        "false alarms": sound.count(1),
        "alarms after a real turn": sound.count(2),
        "doublings": 1,
        "caught in the first month": last_sound + 1 in alarms,
        "caught at all": max(alarms, default=0) > last_sound,
    }


def main() -> None:
    """Print the totals."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=6)
    seeds = range(101, 101 + parser.parse_args().books)
    with ProcessPoolExecutor() as pool:
        print(pd.DataFrame(pool.map(trial, seeds)).sum().to_string())


if __name__ == "__main__":
    main()
