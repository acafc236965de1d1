"""The one pass over a panel, in SQL that DuckDB and Spark read alike.

The panel is read in any order, and never sorted. Rows of one loan that say the same thing collapse
into a run, which keeps its months as bits. Only a delinquent month, or one with a recovery, keeps a
row of its own. Text is not parsed here: `meanings` says what each spelling stands for.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from rnpv.reading.panel.packing import Packing, items
from rnpv.reading.sources.source import EARLIER
from rnpv.reading.sql import named

BITS = 62
NO_END = 10**6
"""The `as_of` of a panel that is read whole."""
KEYS = ("performance", "undated", "without_id", "total")
"""The columns of `runs` whose distinct values `meanings` explains."""
PERFORMANCE = ("own_month", "arrears", "status", "plan", "reported_days", "flaw")
"""The cells that report a month's performance, which `runs` packs into one text of that name.
`own_month` is NULL for the rows that share a run with other months."""
_TOTAL = "(?i)^(grand |sub-?)?(totals?|sum)([^a-z0-9]|$)"
STAMPS = 1 << 20
"""How many values a balance's hash may take."""


@dataclass(frozen=True)
class PanelExtras:
    """The columns of `panel` beyond loan_id, period, arrears, status, plan, reported_days, balance,
    months_left and flaw."""

    terms: Sequence[str]
    """Those that describe the loan, and should not change."""
    features: Sequence[str]
    """Those of `terms` that are taken from a loan's first row, even if they are blank there."""
    recoveries: Sequence[str]
    has_balance: bool
    has_months_left: bool
    packing: Packing = field(default_factory=Packing)
    repeats_months: bool = False
    """Whether a loan may have several rows in a month, which takes a slower pass."""


class Dialect(Protocol):
    """The little that the engines spell differently."""

    def trimmed(self, column: str) -> str:
        """SQL for text without the spaces around it, NULL if nothing is left."""

    def joined(self, texts: Sequence[str]) -> str:
        """SQL for texts end to end, where a NULL counts as empty."""


_ZEROS = "'00', '000', '0.0', '0.00', '0,00'"


def _not_zero(column: str) -> str:
    """Each test settles most of the rows that reach it, and costs far less than the next."""
    other = f"{column} NOT IN ({_ZEROS}) AND translate({column}, '0., ', '') <> ''"
    return f"({column} <> '0' AND ({column} >= '1' OR {other}))"


def _positive(column: str) -> str:
    """Whether a digit above 0 comes before any minus, however the number is written."""
    other = f"{column} NOT IN ({_ZEROS}) AND regexp_extract({column}, '^[^-(−1-9]*[1-9]', 0) <> ''"
    return f"({column} <> '0' AND ({column} >= '1' AND {column} < ':' OR {other}))"


def _balances(shape: PanelExtras) -> dict[str, str]:
    """What changes every month, so that a run keeps only its last value."""
    number = "coalesce(CAST(try_cast(balance AS DOUBLE) AS STRING), balance)"
    stamp = f"CAST(hash({number if shape.repeats_months else 'balance'}) & {STAMPS - 1} AS BIGINT)"
    balances = {
        "last_balance": "max_by(coalesce(balance, ''), coalesce(known, 0))",
        "funded": f"max(CASE WHEN {_positive('balance')} THEN coalesce(known, 0) END)",
        # The two are mirror images, unless the last month's rows disagree on the balance.
        "stamp_high": f"max(CAST(known AS BIGINT) * {STAMPS} + {stamp})",
        "stamp_low": f"max(CAST(known AS BIGINT) * {STAMPS} - {stamp})",
    }
    left = {"last_left": "max_by(coalesce(months_left, ''), coalesce(known, 0))"}
    return (balances if shape.has_balance else {}) | (left if shape.has_months_left else {})


def _rows(shape: PanelExtras) -> str:
    """The panel beside its calendar. Of a loan's snapshots in one month, the last day's counts."""
    rows = "panel LEFT JOIN calendar ON period = spelling"
    if not shape.repeats_months:
        return rows
    cells = [
        "loan_id",
        "period",
        "arrears",
        "status",
        "plan",
        "reported_days",
        "balance",
        "months_left",
    ]
    earlier = "moment < max(moment) OVER (PARTITION BY trim(loan_id), known)"
    return f"""(
        SELECT {", ".join([*cells, *shape.terms, *shape.recoveries])}, known, block, flag,
            CASE WHEN {earlier} AND flaw IS NULL THEN '{EARLIER}' ELSE flaw END AS flaw
        FROM {rows}) ranked"""


def _balance_columns(shape: PanelExtras) -> str:
    return "".join(f", {name}" for name in _balances(shape))


def collapse(shape: PanelExtras, dialect: Dialect, as_of: int) -> str:
    """`runs`, from `panel` and from `calendar`, which knows some spellings of months.

    This is the one step whose cost grows with the rows, so it groups by and keeps all it must and
    no more.
    """
    eventful = "".join(f" OR {_not_zero(c)}" for c in ("arrears", *shape.recoveries))
    own_month = (
        f"CASE WHEN known IS NULL OR flaw IS NOT NULL OR loan_id IS NULL {eventful} THEN period END"
    )
    loan = dialect.trimmed("loan_id")
    sections = [["loan_id"], shape.terms, [own_month, *PERFORMANCE[1:]], shape.recoveries]
    packing = shape.packing
    # No run may straddle `as_of`, since the months after it are only counted.
    beyond = f", known > {as_of} AS beyond" if as_of < NO_END else ""
    return f"""
        SELECT {loan} AS loan, loan_id, {loan} IS NULL AS without_id,
            CASE WHEN block IS NULL THEN regexp_extract(coalesce({loan}, ''), '{_TOTAL}', 0) <> ''
                ELSE FALSE END AS total,
            get(sections, 1) AS terms, get(sections, 2) AS performance, get(sections, 3) AS cash,
            {packing.holds_mark("packed", "sections", sections)} AS holds_mark,
            block IS NULL AS undated, block, months, copies {_balance_columns(shape)},
            CAST(block * {BITS} + bit_count((months & -months) - 1) AS INT) AS earliest,
            CAST(block * {BITS} + length(bin(months)) - 1 AS INT) AS latest
        FROM (
            SELECT * {named(items("sections", ["loan_id"]))}
            FROM (
                SELECT *, {packing.sections("packed")} AS sections
                FROM (
                    SELECT {dialect.joined(packing.pieces(sections))} AS packed, block {beyond},
                        count(*) AS copies, bit_or(flag) AS months
                        {named(_balances(shape))}
                    FROM {_rows(shape)}
                    GROUP BY ALL) grouped) listed) unpacked"""


def spellings(shape: PanelExtras) -> str:
    """Each distinct spelling of a month's performance, with its cells, its count and its months."""
    cells = items(shape.packing.cells("performance"), PERFORMANCE)
    cells["own_month"] = f"coalesce({cells['own_month']}, CASE WHEN undated THEN '' END)"
    return f"""
        SELECT * {named(cells)}
        FROM (
            SELECT {", ".join(KEYS)}, holds_mark, sum(copies) AS copies, min(earliest) AS earliest,
                max(latest) AS latest
            FROM runs GROUP BY ALL) counted"""


def explained(shape: PanelExtras, as_of: int) -> str:
    """Each run beside its meaning."""
    same = " AND ".join(f"r.{key} = m.{key}" for key in KEYS)
    return f"""
        SELECT loan, loan_id, terms, cash {named({cell: f"m.{cell}" for cell in PERFORMANCE})},
            r.copies, m.unpaid, m.state, m.forborne, m.defaults, m.fault, m.stated, m.marked_late,
            m.ignored, m.days_past_due, m.in_arrears
            {_balance_columns(shape)},
            coalesce(r.block, m.block) AS block, coalesce(r.months, m.flag) AS months,
            coalesce(r.earliest, m.known) AS earliest, coalesce(r.latest, m.known) AS latest,
            coalesce(r.earliest, m.known) <= {as_of} AS seen
        FROM runs r JOIN meanings m ON {same}"""


BAD_ROWS = f"SELECT loan_id, {', '.join(PERFORMANCE)}, copies, fault FROM explained WHERE fault > 0"
