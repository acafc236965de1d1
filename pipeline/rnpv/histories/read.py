"""From loan files to a history, one step after another."""

import pandas as pd

from rnpv.basics.months import format_month
from rnpv.data_params import DataParams
from rnpv.histories.account import account_for_loans, check_rejected_share, list_rejected
from rnpv.histories.as_of import history_at
from rnpv.histories.contracts.current import with_remaining_months
from rnpv.histories.contracts.settle import settle_contracts
from rnpv.histories.currencies import in_one_currency
from rnpv.histories.features import profile_features
from rnpv.histories.history import History
from rnpv.histories.ledger.months import with_derived_months
from rnpv.histories.loans import loan_table, whole_history
from rnpv.histories.panel.settle import settle_panel
from rnpv.histories.plausibility import check_ids, check_plausible
from rnpv.histories.quality import Reading
from rnpv.histories.tape import settle_tape
from rnpv.reading.faults import Faults, check_cells
from rnpv.reading.fields import REPORTED_DAYS
from rnpv.reading.inputs import Inputs
from rnpv.reading.notes import Notes
from rnpv.reading.tables import read_tables
from rnpv.unapplied import unapplied_to_input


def read_history(inputs: Inputs, params: DataParams) -> Reading:
    """Read a tape or a monthly panel into one row per loan, as the book stood at `params.as_of`.

    Parameters
    ----------
    inputs
        Files, folders or DataFrames, all of one layout.
    params
        The settings under `data:` in params.yaml.

    Returns
    -------
    The history, the account of how it was read, and the rows that were left out.

    Raises
    ------
    InputError
        If the input cannot be read. Its subclass TooManyRejected is for bad rows that exceed
        `params.max_rejected_share`, by count or by amount.
    """
    notes = Notes()
    with (
        pd.option_context("mode.copy_on_write", True, "future.no_silent_downcasting", True),
        read_tables(inputs, params, notes) as tables,
    ):
        faults = Faults(tables)
        check_ids(tables, notes)
        check_cells(tables, faults, notes)
        tables = in_one_currency(tables, params, faults, notes)
        contracts = settle_contracts(tables, params, faults, notes)
        if tables.payments is not None:
            contracts, tables = with_derived_months(contracts, tables, params, faults, notes)
        notes.warnings.extend(
            unapplied_to_input(
                params,
                has_months=tables.panel is not None,
                by_payments=tables.layout.by_payments,
                has_days=bool(tables.layout.columns.keys() & {"days_past_due", REPORTED_DAYS}),
            )
        )
        settle_outcomes = settle_panel if tables.panel else settle_tape
        outcomes = settle_outcomes(contracts, tables, params, faults, notes)
        outcomes = with_remaining_months(outcomes, faults)
        rejected = list_rejected(tables, faults, notes)
        check_rejected_share(rejected, tables, params.max_rejected_share, notes)
        loans = loan_table(outcomes, rejected.unused, tables, notes)

    def read_to(month: int) -> History:
        start = format_month(loans["origination"].min())  # so that it comes back untruncated
        whole = {"as_of": format_month(month), "observed_from": start, "features": (), "labels": ()}
        return read_history(inputs, params.model_copy(update=whole)).history

    history = whole_history(loans, contracts, outcomes, rejected, tables, params)
    history = history_at(history, outcomes, params, read_to, notes)
    check_plausible(history, outcomes, tables, params, notes)
    notes.understood.extend(feature.sentence for feature in profile_features(history))
    quality = account_for_loans(history, outcomes, rejected, tables, params, notes)
    return Reading(history, quality, rejected.listing)
