"""A table of loans as a history at the valuation month."""

from collections.abc import Callable
from contextlib import suppress

from rnpv.basics.cautions import Caution
from rnpv.basics.months import format_month, parse_month
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.histories.contracts.current import CURRENT
from rnpv.histories.history import History
from rnpv.histories.outcomes import Outcomes
from rnpv.histories.purges import Purge, find_purge, may_be_purged
from rnpv.histories.rewind import rewind
from rnpv.histories.truncation import observe_from
from rnpv.reading.notes import Notes

_QUIET_MONTHS = 2  # a tape may well have no event in its last months


def history_at(
    history: History,
    outcomes: Outcomes,
    params: DataParams,
    read_to: Callable[[int], History],
    notes: Notes,
) -> History:
    """The history at `params.as_of`. A tape that runs past it is rewound; a panel stopped there.

    `read_to` reads the input again as far as a later month, since left truncation is decided on
    the whole of it.
    """
    as_of = min(parse_month(params.as_of), outcomes.end) if params.as_of else None
    _note_valuation_month(as_of, outcomes, notes)
    _warn_if_all_closed(history, notes)
    if params.observed_from:
        history = observe_from(history, parse_month(params.observed_from))
        notes.understood.append(
            f"Exits are recorded from {params.observed_from}, so no loan is at risk before then."
        )
    elif purge := _find_in_whole(history, outcomes.latest, read_to):
        history = observe_from(history, purge.observed_from)
        notes.warnings.append(Caution(purge.warning, "losses"))
    if as_of is not None and as_of < history.as_of and history.loans.columns.isin(CURRENT).any():
        notes.warnings.append(
            f"The tape runs to {format_month(history.as_of)}, so today's terms cannot be dated and "
            "were dropped: every loan is valued on its first rate, instalment and maturity. If the "
            f"tape is that of {format_month(as_of)}, take out the rows with later dates."
        )
    return history if as_of is None else rewind(history, as_of)


def _find_in_whole(
    history: History, latest: int, read_to: Callable[[int], History]
) -> Purge | None:
    """A panel that stopped at `as_of` is read to its end, unless its early exits clear it."""
    if history.as_of < latest and may_be_purged(history):
        with suppress(InputError):  # `as_of` may have been set to keep faulty months out
            history = read_to(latest)
    return find_purge(history)


def _note_valuation_month(as_of: int | None, outcomes: Outcomes, notes: Notes) -> None:
    latest = format_month(outcomes.latest)
    if as_of is None:
        notes.understood.append(f"as_of is {latest}, the latest month in the data.")
    elif as_of < outcomes.latest:
        sentence = f"The data runs to {latest} and was rewound to {format_month(as_of)}."
        if outcomes.end > as_of:
            sentence += " Recoveries have no dates, so they include cash received since."
        notes.understood.append(sentence)
    elif (gap := as_of - outcomes.latest) > _QUIET_MONTHS:
        notes.warnings.append(
            f"as_of {format_month(as_of)} is {gap} months after the latest date in the "
            f"data, {latest}. Those months count as months in which no loan defaulted or prepaid."
        )


def _warn_if_all_closed(history: History, notes: Notes) -> None:
    young = history.loans["origination"] + history.loans["term"] > history.as_of
    if young.mean() > 0.1 and not history.is_running:
        notes.warnings.append(
            f"No loan is still open, though {young.mean():.0%} have not reached their term. "
            "If open loans were left out of the file, every hazard will be too high."
        )
