"""A million synthetic loans with five features, three of which bear on risk: `featured.py FILE`."""

import sys

import numpy as np

from rnpv.synthetic.book import Recipe, simulate

if __name__ == "__main__":
    tape, rng = simulate(Recipe(loans=1_000_000, months=120)).tape(), np.random.default_rng(0)
    failed, prepaid = ((tape["status"] == status).to_numpy() for status in ("default", "prepaid"))
    noise = rng.normal(size=(3, len(tape)))
    income = np.exp(11 + 0.5 * noise[1] - 0.1 * failed).round()
    tape.assign(
        score=(700 + 50 * noise[0] - 25 * failed + 10 * prepaid).round(),
        income=np.where(rng.random(len(tape)) < 0.1, np.nan, income),
        debt_ratio=(20 + 8 * noise[2] + 2 * failed - 2 * prepaid).round(2),
        purpose=rng.choice(list("abcdefghij"), len(tape)),
        region=rng.choice([f"R{n}" for n in range(50)], len(tape)),
    ).to_csv(sys.argv[1], index=False)
