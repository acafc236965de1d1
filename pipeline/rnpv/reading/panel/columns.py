"""Which of a panel's tables holds each field: the monthly ones, or a file of loan terms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rnpv.errors import InputError
from rnpv.reading.fields import LATEST, LOAN_TERMS, REPORTED_DAYS
from rnpv.reading.layouts.binding import Attributes, Binding, bind, require
from rnpv.reading.panel.engine import PanelTable
from rnpv.reading.panel.runs import PanelExtras
from rnpv.reading.sources.source import Source

_MONTHLY = {
    "loan_id": "loan_id",
    "period": "month",
    "arrears": "months_past_due",
    "reported_days": REPORTED_DAYS,
    "status": "status",
    "plan": "forbearance",
    "balance": "balance",
    "months_left": "remaining_months",
}
"""The columns that the panel's SQL names, and the fields that fill them."""
RECOVERY_FIELDS = ("recovery", "recovery_date", "settlement_date")


class Slot(NamedTuple):
    """One column of a field, which may be made of several, or a segment, feature or label."""

    name: str
    number: int = 0
    kind: Literal["field", "segment", "feature", "label", "latest"] = "field"


@dataclass(frozen=True)
class TermsFile:
    """A table with one row per loan, and the position in it of each slot that it fills."""

    source: Source
    binding: Binding
    positions: Mapping[Slot, int]


@dataclass(frozen=True)
class PanelColumns:
    """Where each slot is read from. A file of loan terms overrules the monthly tables."""

    parts: Sequence[PanelTable]
    terms_files: Sequence[TermsFile]
    monthly_fields: frozenset[str]
    terms: Mapping[Slot, str]
    """The loan terms, segments and features in the monthly tables, and their names in SQL."""
    recoveries: Mapping[Slot, str]
    """Likewise for the recoveries."""
    from_terms_files: Sequence[Slot]
    headings: Mapping[Slot, str]
    """What the user's files call each slot."""

    @property
    def shape(self) -> PanelExtras:
        """The columns that the panel's SQL carries along."""
        has_balance = "balance" in self.monthly_fields
        features = [name for slot, name in self.terms.items() if slot.kind == "feature"]
        terms, recoveries = list(self.terms.values()), list(self.recoveries.values())
        return PanelExtras(
            terms, features, recoveries, has_balance, "remaining_months" in self.monthly_fields
        )

    def takes_latest(self, slot: Slot) -> bool:
        """A label selects loans as they stand, unless the loan's first value is its segment."""
        segments = {self.headings[each] for each in self.terms if each.kind == "segment"}
        return slot.kind == "label" and self.headings[slot] not in segments


def locate_columns(sources: Sequence[Source], wanted: Attributes) -> PanelColumns:
    """Tell the monthly tables from the files of loan terms, and check that nothing is missing."""
    bindings = {s: bind(s.layout, s.header, wanted, s.name) for s in sources}
    monthly = [source for source in sources if "month" in bindings[source].fields or source.date]
    per_loan = [source for source in sources if source not in monthly]
    _require_fields(monthly, per_loan, bindings, wanted)
    _require_keys(bindings)

    monthly_fields = frozenset(field for source in monthly for field in bindings[source].fields)
    not_monthly = [
        f for f in ("status", "recovery", "balance", "remaining_months") if f not in monthly_fields
    ]
    in_terms = {s: _positions(bindings[s], [*LOAN_TERMS, *not_monthly]) for s in per_loan}
    in_months = {s: _positions(bindings[s], [*LOAN_TERMS, *RECOVERY_FIELDS]) for s in monthly}
    from_terms_files = _distinct(in_terms.values())
    from_months = [slot for slot in _distinct(in_months.values()) if slot not in from_terms_files]
    sql_names = {slot: f"v{number}" for number, slot in enumerate(from_months)}
    return PanelColumns(
        parts=[_part(s, bindings[s], in_months[s], sql_names) for s in monthly],
        terms_files=[TermsFile(s, bindings[s], in_terms[s]) for s in per_loan],
        monthly_fields=monthly_fields,
        terms={slot: name for slot, name in sql_names.items() if not _is_recovery(slot)},
        recoveries={slot: name for slot, name in sql_names.items() if _is_recovery(slot)},
        from_terms_files=from_terms_files,
        headings={
            slot: source.header[position]
            for source, positions in (in_months | in_terms).items()
            for slot, position in positions.items()
        },
    )


def binding_of(slots: Sequence[Slot]) -> Binding:
    """The binding of a table whose columns are these slots, in order."""
    fields: dict[str, tuple[int, ...]] = {}
    for position, slot in enumerate(slots):
        if slot.kind in ("field", "latest"):
            name = LATEST + slot.name if slot.kind == "latest" else slot.name
            fields[name] = (*fields.get(name, ()), position)
    segments = {slot.name: i for i, slot in enumerate(slots) if slot.kind == "segment"}
    features = {slot.name: i for i, slot in enumerate(slots) if slot.kind == "feature"}
    labels = {slot.name: i for i, slot in enumerate(slots) if slot.kind == "label"}
    return Binding(fields, segments, features, labels)


def _require_fields(
    monthly: Sequence[Source],
    per_loan: Sequence[Source],
    bindings: Mapping[Source, Binding],
    wanted: Attributes,
) -> None:
    """Each monthly table must be complete alone, or with each file of loan terms."""
    layout = (monthly or per_loan)[0].layout
    if layout.headerless and not monthly:
        raise InputError(
            f"{per_loan[0].name}: this is {layout.name}'s file of loan terms. Name the monthly "
            "performance file too."
        )
    for source in monthly or per_loan:
        if layout.headerless and not per_loan and "amount" not in bindings[source].fields:
            raise InputError(
                f"{source.name}: this is {layout.name}'s monthly performance file. Name the "
                "origination file too."
            )
        for tables in [[source, other] for other in per_loan] or [[source]]:
            header = [name for table in tables for name in table.header]
            require(layout, [bindings[t] for t in tables], header, wanted, tables[-1].name)


def _require_keys(bindings: Mapping[Source, Binding]) -> None:
    """No other table can supply a table's loan ids, or a month's delinquency."""
    for source, binding in bindings.items():
        layout, is_monthly = source.layout, "month" in binding.fields or source.date
        has_arrears = layout.columns.keys() & {"months_past_due", "days_past_due"}
        for field in ("loan_id", "months_past_due") if is_monthly and has_arrears else ("loan_id",):
            if field not in binding.fields:
                raise InputError(f"{source.name}: there is no column for the {field}.")


def _positions(binding: Binding, fields: Sequence[str]) -> dict[Slot, int]:
    of_fields = {
        Slot(field, number): position
        for field in fields
        for number, position in enumerate(binding.fields.get(field, ()))
    }
    segments = {Slot(name, kind="segment"): i for name, i in binding.segments.items()}
    features = {Slot(name, kind="feature"): i for name, i in binding.features.items()}
    labels = {Slot(name, kind="label"): i for name, i in binding.labels.items()}
    return of_fields | segments | features | labels


def _distinct(tables: Iterable[Mapping[Slot, int]]) -> list[Slot]:
    return list(dict.fromkeys(slot for positions in tables for slot in positions))


def _is_recovery(slot: Slot) -> bool:
    return slot.name in RECOVERY_FIELDS and slot.kind == "field"


def _part(
    source: Source, binding: Binding, positions: Mapping[Slot, int], sql_names: Mapping[Slot, str]
) -> PanelTable:
    fixed = {name: binding.fields.get(field, ()) for name, field in _MONTHLY.items()}
    header, fallbacks = source.header, source.layout.fallbacks

    def with_fallback(i: int) -> tuple[int, ...]:
        return (i, *(n for n, name in enumerate(header) if name == fallbacks.get(header[i])))

    carried = {
        name: with_fallback(positions[slot]) if slot in positions else ()
        for slot, name in sql_names.items()
    }
    return PanelTable(source, fixed | carried)
