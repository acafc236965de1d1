"""What a reader is shown and told of the fitted hazards: the report's tables, and warnings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from rnpv.basics.arrays import GOOD, STATES
from rnpv.basics.cautions import Caution
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, listing, quoted
from rnpv.estimation.cloglog import nelson_aalen
from rnpv.estimation.experience import MIN_AT_RISK, Cause, Experience, Group
from rnpv.estimation.regression import Regression
from rnpv.model.effects import Vintages
from rnpv.model.market import blend, state_weights

STATE_EFFECT = "Bad state"
RATIO_AGE = 12
_THIN_DEFAULTS = 10
_SURGE = 1.5  # times the usual defaults
_NOTABLE = 0.25
"""A slow level or latest vintage this far from 1, as a log, earns a warning."""


def ratio_table(cause: Cause, hazard: Regression, experience: Experience) -> pd.DataFrame:
    """`Hazards.ratios` for one hazard."""
    groups = experience.groups
    ages = np.minimum([group.term for group in groups], RATIO_AGE)
    good = hazard.in_state(GOOD)[experience.rows.first + ages - 1]
    largest = int(np.argmax([group.loan_months for group in groups]))
    against_largest = good - good[np.full(len(groups), largest)]
    contrasts = sparse.vstack([hazard.bad_against_good, against_largest], format="csr")
    table = pd.DataFrame(
        {
            "cause": cause,
            "effect": [STATE_EFFECT, *experience.names],
            "against": ["Good state", *[groups[largest].name] * len(groups)],
            "ratio": np.exp(contrasts @ hazard.fit.coefficients),
            "se": hazard.error(contrasts),
        }
    )
    return table.drop(index=[largest + 1] if hazard.two_states else [0, largest + 1])


def term_table(
    cause: Cause, state: int, hazard: Regression, curves: pd.DataFrame, experience: Experience
) -> pd.DataFrame:
    """`Hazards.by_term` for one hazard and state."""
    rows = experience.rows
    cells = experience.finished_cells(cause)
    at_risk = experience.counts.cells["at_risk"].to_numpy()[cells.cell]
    by_state = np.array([curves[f"{cause}_{name}"].to_numpy() for name in STATES])
    (term, age), place = np.unique(np.stack([rows.term, rows.age]), axis=1, return_inverse=True)
    # A month's loans are shared between the states by their chances, and its events by the
    # chances times the hazards.
    p_bad = hazard.p_bad[cells.month]
    own = by_state[state, cells.row]
    share = own / (blend(p_bad, by_state[:, cells.row]) + 1e-300)

    def total(values: np.ndarray) -> np.ndarray:
        by_row = np.bincount(cells.row, state_weights(p_bad)[state] * values, len(place))
        return np.bincount(place, by_row)

    # One mix of segments for every age and state, so that the curves differ by those alone.
    mix = (np.bincount(rows.group[cells.row], at_risk, len(rows.first)) + 1e-3)[rows.group]
    weights = mix / np.bincount(place, mix)[place]
    average = sparse.csr_array((weights, (place, np.arange(len(place)))))
    table = pd.DataFrame(
        {
            "cause": cause,
            "term": term,
            "state": STATES[state],
            "age": age,
            "at_risk": total(at_risk),
            "events": total(cells.events * share),
            "hazard": average @ by_state[state],
            "se": hazard.error(average @ hazard.in_state(state)),
        }
    )
    expected = total(at_risk * own * np.exp(hazard.lasting(cells)))
    table["cumulative"] = (expected / table["at_risk"].clip(lower=1e-6)).groupby(term).cumsum()
    table["nelson_aalen"] = np.concatenate(
        [
            nelson_aalen(ages["events"].to_numpy(), ages["at_risk"].to_numpy())
            for _, ages in table.groupby("term")
        ]
    )
    return table


def past_table(hazards: dict[Cause, Regression], experience: Experience) -> pd.DataFrame:
    """`Hazards.past`."""
    columns = {"month": experience.months["month"]}
    for cause, hazard in hazards.items():
        # Against its own average, since only that much of the slow level is told by the data.
        moves = hazard.contrasts(hazard.slow_level)
        columns[cause] = np.exp(hazard.slow_path)
        columns[f"{cause}_se"] = hazard.error(sparse.csr_array(moves - moves.mean(axis=0)))
        columns[f"{cause}_season"] = np.exp(hazard.fit.values(hazard.formula.season))
    return pd.DataFrame(columns)


def hazard_warnings(
    experience: Experience,
    hazards: dict[Cause, Regression],
    vintages: Vintages,
    assumed: float | None,
) -> Iterator[Caution]:
    """On what was assumed, what moved lately, and where the data is thin."""
    if assumed:
        yield _on_assumption(assumed, experience.counts.finished.sum())
    elif experience.nowcast_ratio >= _SURGE:
        yield Caution(
            f"The loans now late imply {experience.nowcast_ratio:.1f} times the default rate of "
            "the last finished year, and the forecast allows for that. Their roll rates are "
            f"{experience.roll.source}.",
            "losses",
            advice="If you know your own, set valuation.late_roll_rates.",
        )
    if experience.ends_in_mid_month:
        yield Caution(
            f"{format_month(experience.counts.as_of)} has under half the usual number of "
            "payoffs. It is taken for an export made in mid-month, and left out of the fit "
            "of prepayments.",
            "nothing",
        )
    for cause, hazard in hazards.items():
        lately = hazard.fit.values(hazard.slow_level)[-1]
        if abs(lately) >= _NOTABLE:
            yield Caution(
                f"Lately {cause}s have run {_above_or_below(lately)} their usual level, beyond "
                "what age, mix, vintage and state explain. Forecasts start from there, and return "
                "slowly.",
                "losses" if cause == "default" else "prepayments",
                advice="Ask why, and whether it will last.",
            )
    latest = np.log(vintages.default[-1])
    if abs(latest) >= _NOTABLE:
        yield Caution(
            f"The default hazard of the latest vintage is {_above_or_below(latest)} that of the "
            "average one. New loans are priced at that quality.",
            "losses",
            advice="Ask what changed in the lending, and see Time and features.",
        )
    yield from _on_thin_data(experience.groups, assumed is not None)


def _above_or_below(log: float) -> str:
    return f"{abs(np.expm1(log)):.0%} {'above' if log > 0 else 'below'}"


def _on_assumption(assumed: float, totals: pd.Series) -> Caution:
    implied = totals["at_risk"] * (1 - (1 - assumed) ** (1 / 12))
    text = (
        f"Defaults are assumed, not estimated: a PD of {assumed:.2%} a year for every loan. At "
        f"that rate the history would hold {implied:,.1f} defaults, and it has "
        f"{int(totals['defaults']):,}."
    )
    # Losses that rest on too low a PD would make this look small just when it matters most.
    if totals["defaults"] > _SURGE * implied + 3 * np.sqrt(implied):
        return Caution(text, advice="Raise that PD, or let it be fitted.")
    return Caution(text, "losses", advice="Support that PD with outside evidence.")


def _on_thin_data(groups: tuple[Group, ...], assumed: bool) -> Iterator[Caution]:
    reach = sorted({(group.shortest_term, group.observed_age) for group in groups})
    short = [
        f"past age {age} for {term}-month loans" if age else f"at every age for {term}-month loans"
        for term, age in reach
        if age < 0.9 * term
    ]
    if short:
        yield Caution(
            f"Hazards are extrapolated {listing(short)}: fewer than {MIN_AT_RISK} loans were "
            "seen at those ages.",
            "unseen ages",
            advice="Compare the dotted curves in Default and prepayment with older lending of "
            "this kind.",
        )
    thin = [group for group in groups if group.defaults < _THIN_DEFAULTS]
    if thin and not assumed:
        yield Caution(
            f"Hazards lean on the rest of the book in {count_of(len(thin), 'segment')} with "
            f"fewer than {_THIN_DEFAULTS} defaults: {quoted([group.name for group in thin])}.",
            "losses",
            share=sum(g.loan_months for g in thin) / max(sum(g.loan_months for g in groups), 1),
            advice="Do not rely on their own figures, or use fewer segments.",
        )
    if not any(group.prepayments for group in groups) and any(group.term > 1 for group in groups):
        yield Caution(
            "The history holds no prepayment, so none is forecast. Check that early payoffs "
            "are in the data and carry their dates.",
            "book",
        )
