"""How often the 90% ranges hold the truth, over many synthetic histories.

The true value is the book's expected RNPV under the model that made the history, from the state
that its last month was really in.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

from rnpv import Params
from rnpv.estimation.calibrate import calibrate
from rnpv.histories.read import read_history
from rnpv.synthetic.book import Recipe, simulate
from rnpv.valuation.book import project_history, value_of

FIGURES = ("mean", "sd", "ecl_12_months", "ecl_lifetime", "expected_yield")
SIZES = ((20_000, 180), (60_000, 204), (10_000, 120))


def trial(seed: int) -> dict[str, float]:
    """Whether each range of one history held."""
    loans, months = SIZES[seed % len(SIZES)]
    book = simulate(Recipe(loans, months, seed=seed))
    params = Params(valuation={"paths": 1000}, scenarios=[])
    history = read_history(book.tape(), params.data).history
    fits = calibrate(history, params)
    found = value_of(project_history(fits.model, history, params))
    truth = project_history(book.truth, history, params)
    held = {k: found.ranges[k][0] <= getattr(truth, k) <= found.ranges[k][1] for k in FIGURES}
    return held | {
        "loans": loans,
        "two states": fits.regimes.two_states,
        "error": abs(found.mean - truth.mean) / found.balance,
        "width": (found.ranges["mean"][1] - found.ranges["mean"][0]) / found.balance,
    }


def main() -> None:
    """Print the share of histories in which each range held."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=150)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        seeds = range(options.first_seed, options.first_seed + options.histories)
        trials = pd.DataFrame(pool.map(trial, seeds))
    table = trials.groupby("loans").mean()
    table.loc["all"] = trials.drop(columns="loans").mean()
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
