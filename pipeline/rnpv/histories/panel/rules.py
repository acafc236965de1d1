"""The reduction of a panel, in SQL that DuckDB and Spark read alike.

The panel is read once, in any order, and never sorted. Rows of one loan that say the same thing
collapse into a run, which keeps its months as bits. Only a month with arrears or a recovery keeps a
row of its own. Text is not parsed here: `meanings` says what each distinct spelling stands for.
"""

from collections.abc import Sequence
from dataclasses import dataclass

BITS = 62
KEYS = ("own_month", "arrears", "status", "plan", "flaw", "nameless")
"""The columns of `runs` whose distinct values `meanings` explains."""
OPEN, DEFAULT, PREPAID, MATURED, SOLD = range(5)
_NO_TEXT = "CAST(NULL AS STRING)"
_NOTHING = "('0', '00', '000', '0.0', '0.00', '0,00')"


@dataclass(frozen=True)
class Shape:
    """The columns of `panel` beyond loan_id, period, arrears, status, plan, balance and flaw."""

    terms: Sequence[str]
    """Those that describe the loan, and should not change."""
    recoveries: Sequence[str]
    has_balance: bool


_STAMP = "CAST(abs(hash(coalesce(balance, '')) % 999983) AS BIGINT)"
# The two stamps are mirror images, unless the last month's rows disagree on the balance.
_BALANCES = f""",
    max_by(coalesce(balance, ''), coalesce(known, 0)) AS last_balance,
    max(CASE WHEN balance NOT IN {_NOTHING} THEN coalesce(known, 0) END) AS funded,
    max(CAST(known AS BIGINT) * 1000000 + {_STAMP}) AS stamp_high,
    max(CAST(known AS BIGINT) * 1000000 - {_STAMP}) AS stamp_low"""
_NO_BALANCES = f"{_NO_TEXT} AS balance, " + ", ".join(
    f"CAST(NULL AS BIGINT) AS {name}" for name in ("funded", "stamp_high", "stamp_low")
)


def _each(template: str, columns: Sequence[str]) -> str:
    return "".join(", " + template.format(column) for column in columns)


def runs(shape: Shape, as_of: int) -> str:
    """From `panel`, and from `calendar`, which knows some spellings of months.

    This is the one step whose cost grows with the rows, so it groups by and keeps all it must and
    no more.
    """
    eventful = "".join(f" OR {c} NOT IN {_NOTHING}" for c in ("arrears", *shape.recoveries))
    return f"""
        SELECT *, loan_id IS NULL AS nameless,
            block * {BITS} + bit_count((months & -months) - 1) AS earliest,
            block * {BITS} + length(bin(months)) - 1 AS latest
        FROM (
            SELECT loan_id, arrears, status, plan, flaw, block, known > {as_of} AS beyond,
                CASE WHEN known IS NULL OR flaw IS NOT NULL OR loan_id IS NULL {eventful}
                    THEN coalesce(period, '') END AS own_month
                {_each("{}", [*shape.terms, *shape.recoveries])},
                count(*) AS copies, bit_or(flag) AS months {_BALANCES * shape.has_balance}
            FROM panel LEFT JOIN calendar ON period = spelling
            GROUP BY ALL) grouped"""


SPELLINGS = f"""
    SELECT {", ".join(KEYS)}, sum(copies) AS copies, min(earliest) AS earliest,
        max(latest) AS latest
    FROM runs GROUP BY ALL"""


def explained(shape: Shape, loan_id: str, as_of: int) -> str:
    """Each run beside its meaning. `loan_id` is the engine's SQL for the trimmed id."""
    balances = (
        "last_balance AS balance, funded, stamp_high, stamp_low"
        if shape.has_balance
        else _NO_BALANCES
    )
    same = " AND ".join(f"r.{key} IS NOT DISTINCT FROM m.{key}" for key in KEYS)
    return f"""
        SELECT {loan_id} AS loan, r.loan_id
            {_each("r.{}", [*KEYS, *shape.terms, *shape.recoveries])},
            r.copies, m.unpaid, m.state, m.forborne, m.defaults, m.fault, m.stated, m.marked_late,
            {balances},
            coalesce(r.block, m.block) AS block, coalesce(r.months, m.flag) AS months,
            coalesce(r.earliest, m.known) AS earliest, coalesce(r.latest, m.known) AS latest,
            coalesce(r.earliest, m.known) <= {as_of} AS seen
        FROM runs r JOIN meanings m ON {same}"""


BAD_ROWS = f"SELECT loan_id, {', '.join(KEYS)}, copies, fault FROM explained WHERE fault > 0"


def marks(shape: Shape, chosen: str) -> str:
    """Each loan's terms as first given, and the months at which things happened to it."""
    terms = _each("min_by({0}, earliest) FILTER (WHERE {0} IS NOT NULL) AS {0}", shape.terms)
    varies = _each(
        "min(CASE WHEN {0} IS NOT NULL THEN hash({0}) END) <> "
        "max(CASE WHEN {0} IS NOT NULL THEN hash({0}) END) AS varies_{0}",
        shape.terms,
    )
    balance = "max_by(coalesce(balance, ''), CASE WHEN seen THEN latest END)"
    held, closed = f"seen AND state = {OPEN}", f"seen AND state >= {PREPAID}"
    return f"""
        SELECT loan {terms} {varies}, min(earliest) AS first_month,
            sum(CASE WHEN seen THEN copies ELSE 0 END) AS rows_seen,
            sum(CASE WHEN seen THEN 0 ELSE copies END) AS rows_later,
            max(CASE WHEN seen THEN latest END) AS last_month,
            bit_count(bit_or(CASE WHEN seen THEN months END)) AS least_months,
            {balance if shape.has_balance else _NO_TEXT} AS balance,
            max(CASE WHEN seen THEN CASE funded WHEN 0 THEN earliest ELSE funded END END)
                AS last_funded,
            (max(CASE WHEN seen THEN stamp_high END) + max(CASE WHEN seen THEN stamp_low END))
                % 1000000 <> 0 AS two_balances,
            max(CASE WHEN {held} AND stated THEN latest END) AS last_open,
            max(CASE WHEN seen AND marked_late THEN latest END) AS last_late,
            max(CASE WHEN {held} AND unpaid = 0 THEN latest END) AS last_current,
            max(CASE WHEN {held} AND forborne THEN latest END) AS last_forborne,
            max(CASE WHEN {held} AND unpaid >= 0 THEN latest * 1000 + unpaid END) % 1000
                AS last_unpaid,
            min(CASE WHEN seen AND defaults THEN earliest END) AS defaulted,
            max(CASE WHEN seen AND state = {DEFAULT} THEN latest END) AS written_off,
            min(CASE WHEN {closed} THEN earliest END) AS ended,
            min(CASE WHEN {closed} THEN earliest * 10 + state END) % 10 AS ending,
            min(CASE WHEN state = {OPEN} THEN earliest END)
                < max(CASE WHEN state <> {OPEN} THEN latest END) AS closes,
            min(earliest) < max(latest) AND min(state) <> {OPEN} AS always_closed
        FROM explained WHERE fault = 0 AND {chosen} GROUP BY loan"""


CLOSINGS = """
    SELECT count(CASE WHEN closes THEN 1 END) AS closes,
        count(CASE WHEN always_closed THEN 1 END) AS closed
    FROM marks"""


def spells(lag: int) -> str:
    """For each default, its first unpaid instalment, and that of a second default after a cure.

    A default dates from the spell of arrears that ended in it. One that was booked without any
    dates from `lag` months before.
    """
    before = "unpaid > 0 AND earliest <= defaulted"
    again = "defaults AND last_current > defaulted AND earliest > last_current"
    return f"""
        SELECT loan,
            CASE WHEN max(CASE WHEN {before} THEN earliest END)
                    >= least(coalesce(max(last_current), 0) + 1, max(defaulted) - 1)
                THEN max_by(earliest - unpaid + 1, CASE WHEN {before} THEN earliest END)
                ELSE max(defaulted) - {lag} END AS first_unpaid,
            min_by(earliest - greatest(coalesce(unpaid, 1), 1) + 1,
                CASE WHEN {again} THEN earliest END) AS relapse
        FROM explained JOIN (SELECT loan, defaulted, last_current FROM marks) m USING (loan)
        WHERE fault = 0 AND seen AND defaulted IS NOT NULL AND (unpaid > 0 OR defaults)
        GROUP BY loan"""


def coverage(shape: Shape) -> str:
    """How many distinct months each loan has, and whether two rows of one month disagree.

    Only for loans in doubt: one with as many distinct flags as rows repeats no month.
    """
    return f"""
        SELECT loan, sum(distinct_months) AS months_found, sum(said) > sum(distinct_months) AS clash
        FROM (
            SELECT loan, block, bit_count(bit_or(months)) AS distinct_months,
                sum(bit_count(months)) AS said
            FROM (
                SELECT loan, block, unpaid, state, forborne {_each("{}", shape.recoveries)},
                    bit_or(months) AS months
                FROM explained
                JOIN (SELECT loan FROM marks WHERE least_months < rows_seen) doubtful USING (loan)
                WHERE fault = 0 AND seen GROUP BY ALL) sayings
            GROUP BY loan, block) blocks
        GROUP BY loan"""


LOANS = """
    SELECT *, coalesce(months_found, rows_seen) AS months_seen
    FROM marks LEFT JOIN spells USING (loan) LEFT JOIN coverage USING (loan)"""


def recoveries(shape: Shape) -> str:
    """The months in which a loan has a recovery, still as text."""
    given = " OR ".join(f"{column} IS NOT NULL" for column in shape.recoveries)
    return f"""
        SELECT DISTINCT loan, earliest {_each("{}", shape.recoveries)} FROM explained
        WHERE fault = 0 AND seen AND ({given}) AND (own_month IS NOT NULL OR state = {DEFAULT})"""


def rolls(confirmation: int, end: int) -> str:
    """Months with 1, 2, … instalments unpaid and a known outcome, and those that defaulted."""
    due = f"earliest + {confirmation + 1} - unpaid"
    return f"""
        SELECT unpaid, count(*) AS months, count(CASE WHEN failed THEN 1 END) AS failures
        FROM (
            SELECT DISTINCT loan, earliest, unpaid, earliest >= first_unpaid AS failed
            FROM explained JOIN (
                SELECT loan, first_unpaid, defaulted, last_month, ending FROM loans) l USING (loan)
            WHERE fault = 0 AND state = {OPEN} AND NOT forborne AND {due} <= {end}
                AND unpaid BETWEEN 1 AND {confirmation} AND earliest <= coalesce(defaulted, {end})
                AND (defaulted IS NOT NULL OR {due} <= last_month OR ending < {SOLD})) spells
        GROUP BY unpaid"""
