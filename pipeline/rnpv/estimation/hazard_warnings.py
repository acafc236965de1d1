"""What a reader must be told about the fitted hazards."""

import numpy as np

from rnpv.basics.cautions import Caution
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, listing, quoted
from rnpv.estimation.experience import Experience
from rnpv.estimation.hazard_tables import MIN_AT_RISK
from rnpv.estimation.hazards import Group
from rnpv.estimation.slow_level import SlowLevel
from rnpv.histories.counts import Counts
from rnpv.model.effects import Vintages

THIN_DEFAULTS = 10
SURGE = 1.5
_ROLL_RATES = "If you know your own, set valuation.late_roll_rates."
_UNSEEN = "Compare the dotted curves in Default and prepayment with older lending of this kind."
NOTABLE = 0.25
"""A slow level or latest vintage this far from 1, as a log, earns a warning."""


def hazard_warnings(
    experience: Experience,
    groups: tuple[Group, ...],
    levels: dict[str, SlowLevel],
    vintages: Vintages,
    assumed: float | None,
) -> tuple[str, ...]:
    """On what was assumed, what moved lately, and where the data is thin."""
    return (
        *_on_assumption(assumed, experience.counts),
        *_on_latest_months(experience, assumed is not None),
        *_on_time(levels, vintages),
        *_on_thin_data(groups, assumed is not None),
    )


def _on_assumption(assumed: float | None, counts: Counts) -> list[str]:
    if not assumed:
        return []
    totals = counts.finished.sum()
    implied = totals["at_risk"] * (1 - (1 - assumed) ** (1 / 12))
    text = (
        f"Defaults are assumed, not estimated: a PD of {assumed:.2%} a year for every loan. At "
        f"that rate the history would hold {implied:,.1f} defaults, and it has "
        f"{int(totals['defaults']):,}."
    )
    # Losses that rest on too low a PD would make this look small just when it matters most.
    if totals["defaults"] > SURGE * implied + 3 * np.sqrt(implied):
        return [Caution(text, advice="Raise that PD, or let it be fitted.")]
    return [Caution(text, "losses", advice="Support that PD with outside evidence.")]


def _on_latest_months(experience: Experience, assumed: bool) -> list[str]:
    cautions: list[str] = []
    times = experience.arrears_against_defaults
    if times >= SURGE and not assumed:
        cautions.append(
            Caution(
                f"The loans now late imply {times:.1f} times the default rate of the last finished "
                "year, and the forecast allows for that. Their roll rates are "
                f"{experience.roll.source}.",
                "losses",
                advice=_ROLL_RATES,
            )
        )
    if experience.ends_in_mid_month:
        cautions.append(
            Caution(
                f"{format_month(experience.counts.as_of)} has under half the usual number of "
                "payoffs. It is taken for an export made in mid-month, and left out of the fit "
                "of prepayments.",
                "nothing",
            )
        )
    return cautions


def _on_time(levels: dict[str, SlowLevel], vintages: Vintages) -> list[str]:
    def against(log: float) -> str:
        return f"{abs(np.expm1(log)):.0%} {'above' if log > 0 else 'below'}"

    cautions: list[str] = [
        Caution(
            f"Lately {cause}s have run {against(level.observed)} their usual level, beyond what "
            "age, mix, vintage and state explain. Forecasts start from there, and return slowly.",
            "losses" if cause == "default" else "prepayments",
            advice="Ask why, and whether it will last.",
        )
        for cause, level in levels.items()
        if abs(level.observed) >= NOTABLE
    ]
    if abs(latest := float(np.log(vintages.default[-1]))) >= NOTABLE:
        cautions.append(
            Caution(
                f"The default hazard of the latest vintage is {against(latest)} that of the "
                "average one. New loans are priced at that quality.",
                "losses",
                advice="Ask what changed in the lending, and see Time and features.",
            )
        )
    return cautions


def _on_thin_data(groups: tuple[Group, ...], assumed: bool) -> list[str]:
    cautions: list[str] = []
    reach = sorted({(int(np.min(group.where["term"])), group.observed_age) for group in groups})
    short = [
        f"past age {age} for {term}-month loans" if age else f"at every age for {term}-month loans"
        for term, age in reach
        if age < 0.9 * term
    ]
    if short:
        cautions.append(
            Caution(
                f"Hazards are extrapolated {listing(short)}: fewer than {MIN_AT_RISK} loans were "
                "seen at those ages.",
                "unseen ages",
                advice=_UNSEEN,
            )
        )
    thin = [group.name for group in groups if group.defaults < THIN_DEFAULTS]
    if thin and not assumed:
        cautions.append(
            Caution(
                f"Hazards lean on the rest of the book in {count_of(len(thin), 'segment')} with "
                f"fewer than {THIN_DEFAULTS} defaults: {quoted(thin)}.",
                "losses",
                sum(g.loan_months for g in groups if g.name in thin)
                / max(sum(g.loan_months for g in groups), 1),
                "Do not rely on their own figures, or use fewer segments.",
            )
        )
    if not any(group.prepayments for group in groups) and any(group.term > 1 for group in groups):
        cautions.append(
            Caution(
                "The history holds no prepayment, so none is forecast. Check that early payoffs "
                "are in the data and carry their dates.",
                "book",
            )
        )
    return cautions
