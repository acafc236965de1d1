"""How well the fit finds a known truth: ten synthetic books of 120,000 loans over 17 years."""

from concurrent.futures import ProcessPoolExecutor

import pandas as pd

from rnpv import Loan, Params, price
from rnpv.estimation.calibrate import calibrate
from rnpv.histories.read import read_history
from rnpv.synthetic.book import Recipe, simulate


def trial(seed: int) -> dict[str, float]:
    """The share of months classed right, and the worst error in a new loan's mean RNPV."""
    book = simulate(Recipe(loans=120_000, months=204, seed=seed))
    fits = calibrate(read_history(book.tape(), Params().data).history, Params())
    months = fits.regimes.months.query("finished").set_index("month")
    model, errors = fits.model.model_copy(update={"persistence": book.truth.persistence}), []
    for segment in book.truth.segments:
        loan, where = (
            Loan.level(100, segment.where["term"], rate=0.13),
            {"segment": segment.where["segment"]},
        )
        found, truth = (price(m, loan, [0.06], where=where)[:2] for m in (model, book.truth))
        errors += [abs(a.mean - b.mean) for a, b in zip(found, truth, strict=True)]
    right = (months["p_bad"] > 0.5) == book.bad.loc[months.index]
    return {"months right, %": 100 * right.mean(), "worst error, % of amount": max(errors)}


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        print(pd.DataFrame(pool.map(trial, range(1, 11))).agg(["min", "mean", "max"]).round(2))
