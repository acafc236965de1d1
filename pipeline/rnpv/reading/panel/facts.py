"""From a panel's runs to one row per loan, in SQL that DuckDB and Spark read alike."""

from rnpv.reading.panel.packing import items
from rnpv.reading.panel.runs import BITS, STAMPS, PanelExtras
from rnpv.reading.sql import named

OPEN, DEFAULT, PREPAID, MATURED, SOLD = range(5)
REMARK, SUPERSEDED = -1, -2
"""The `fault` of rows that are passed over and are not bad."""
FACTS = (
    "first_month", "last_month", "rows_seen", "rows_later", "months_seen", "clash", "last_open",
    "last_current", "last_forborne", "last_unpaid", "defaulted", "written_off", "ended", "ending",
    "first_unpaid", "relapse", "last_funded", "two_balances", "last_late", "caught_up",
    "last_held", "dated_by_arrears", "ignored", "last_days", "last_in_arrears", "last_default",
    "current_again", "write_off_began", "first_cleared",
)  # fmt: skip
"""What `loans` says of each loan's months. All but the first and `rows_later` stop at `as_of`.

first_month, last_month    of its first and last rows
rows_seen, rows_later      its rows up to `as_of`, and after
months_seen                its distinct months
clash, two_balances        whether two rows of one month disagree, or two last balances do
last_open, last_late       the last month with a stated open status, and with the status late
last_current               the last open month with nothing unpaid
last_forborne              the last open month in forbearance
last_funded                the last month with a balance above zero
last_unpaid                the instalments unpaid in the last open month that gives them
defaulted                  the first month in default, by delinquency or by status
written_off                the last month with the status default
ended, ending              the first month with a payoff or sale, and which of them
first_unpaid, relapse      the first unpaid instalment of the default, and of a re-default
caught_up                  the month after a spell in default from which the loan came back
last_held                  the last open month
dated_by_arrears           whether `first_unpaid` was counted back from a delinquency
ignored                    whether any row has a status that the mapping leaves out
last_days                  the days past due in its last month, if it is open and they are given
last_in_arrears            the last open month that reaches `arrears_unpaid` or `arrears_days`
last_default               the last month in default, by delinquency or by status
current_again              the first open month after that with nothing unpaid
write_off_began            the first month with the status default since `last_open`
first_cleared              the first month with the status default and no balance
"""
_DAYS = 10**6
"""More than any count of days, so that one number can hold a month and its days past due."""
_BY_BALANCE = {
    "balance": "max_by(last_balance, CASE WHEN seen THEN latest END)",
    "last_funded": "max(CASE WHEN seen THEN CASE funded WHEN 0 THEN earliest ELSE funded END END)",
    "first_cleared": f"min(CASE WHEN seen AND state = {DEFAULT} THEN CASE WHEN funded IS NULL "
    "THEN earliest WHEN funded > 0 AND funded < latest THEN funded + 1 END END)",
    "two_balances": "(max(CASE WHEN seen THEN stamp_high END) "
    f"+ max(CASE WHEN seen THEN stamp_low END)) % {STAMPS} <> 0",
}
_WITHOUT_BALANCE = dict.fromkeys(_BY_BALANCE, "CAST(NULL AS INT)") | {"two_balances": "FALSE"}


def _first_given(column: str) -> str:
    """Of two values in one month the first as text counts, so that row order does not."""
    return f"substr(min(CAST(100000 + earliest AS STRING) || {column}), 7)"


def _last_given(column: str, condition: str) -> str:
    stamped = f"CAST(100000 + latest AS STRING) || {column}"
    return f"substr(max(CASE WHEN {condition} THEN {stamped} END), 7)"


def marks(shape: PanelExtras, final_status: bool, chosen: str) -> str:
    """Each loan's terms, if they never change, and the months at which things happened to it."""
    by_balance = _BY_BALANCE if shape.has_balance else _WITHOUT_BALANCE
    status = {"status": _first_given("status")} if final_status else {}
    if shape.has_months_left:
        status["months_left"] = "max_by(last_left, CASE WHEN seen THEN latest END)"
    held, closed = f"seen AND state = {OPEN}", f"seen AND state >= {PREPAID}"
    is_late = "CASE WHEN marked_late THEN 1 ELSE 0 END"
    return f"""
        SELECT loan, min(terms) AS terms, min(terms) <> max(terms) AS unsteady
            {named(by_balance | status)}, min(earliest) AS first_month,
            CAST(sum(CASE WHEN seen THEN copies ELSE 0 END) AS BIGINT) AS rows_seen,
            CAST(sum(CASE WHEN seen THEN 0 ELSE copies END) AS BIGINT) AS rows_later,
            max(CASE WHEN seen THEN latest END) AS last_month,
            bit_count(bit_or(CASE WHEN seen THEN months END)) AS least_months,
            max(CASE WHEN {held} AND stated THEN latest END) AS last_open,
            max(CASE WHEN {held} THEN latest END) AS last_held,
            max(CASE WHEN seen AND ignored THEN 1 END) AS ignored,
            max(CASE WHEN seen AND marked_late THEN latest END) AS last_late,
            max(CASE WHEN {held} AND unpaid = 0 THEN latest END) AS last_current,
            max(CASE WHEN {held} AND forborne THEN latest END) AS last_forborne,
            max(CASE WHEN {held} AND unpaid >= 0 THEN latest * 1000 + unpaid END) % 1000
                AS last_unpaid,
            max(CASE WHEN {held} THEN CAST(latest AS BIGINT) * {_DAYS} + days_past_due END)
                AS dated_days,
            max(CASE WHEN {held} AND in_arrears THEN latest END) AS last_in_arrears,
            min(CASE WHEN seen AND defaults THEN earliest END) AS defaulted,
            max(CASE WHEN seen AND defaults THEN latest END) AS last_default,
            max(CASE WHEN seen AND state = {DEFAULT} THEN latest END) AS written_off,
            min(CASE WHEN {closed} THEN earliest END) AS ended,
            min(CASE WHEN {closed} THEN earliest * 10 + state END) % 10 AS ending,
            min(CASE WHEN state = {OPEN} THEN earliest END)
                < max(CASE WHEN state <> {OPEN} THEN latest END)
                OR min({is_late}) < max({is_late}) AS status_moves,
            min(earliest) < max(latest) AND min(state) <> {OPEN} AS always_closed
        FROM explained WHERE fault = 0 AND {chosen} GROUP BY loan"""


def first_terms(shape: PanelExtras, chosen: str) -> str:
    """Where a loan's rows differ in its terms, each as first and last given, and if it changes."""
    # A feature that is filled in only later may tell what became of the loan, so its blanks count.
    cells = {c: f"coalesce({c}, '')" if c in shape.features else c for c in shape.terms}
    first = {f"first_{c}": f"nullif({_first_given(cell)}, '')" for c, cell in cells.items()}
    varies = {f"varies_{c}": f"min({cell}) <> max({cell})" for c, cell in cells.items()}
    last = {f"last_{c}": _last_given(c, "seen") for c in shape.terms}
    return f"""
        SELECT loan {named(first | last | varies)}
        FROM (
            SELECT loan, earliest, latest, seen {named(items("cells", shape.terms))}
            FROM (
                SELECT loan, earliest, latest, seen, {shape.packing.cells("terms")} AS cells
                FROM explained
                JOIN (SELECT loan FROM marks WHERE unsteady AND {chosen}) m USING (loan)
                WHERE fault = 0) listed) unpacked
        GROUP BY loan"""


CLOSINGS = """
    SELECT count(CASE WHEN status_moves THEN 1 END) AS moves,
        count(CASE WHEN always_closed THEN 1 END) AS closed
    FROM marks"""


def spells(shape: PanelExtras, lag: int) -> str:
    """For each default, its first unpaid instalment, and that of a second default after a cure.

    A default dates from the delinquency spell that ended in it. One that was booked without any
    dates from `lag` months before. Its balance is the last one reported while it was still open.
    """
    before = "unpaid > 0 AND earliest <= defaulted"
    rank = "earliest * 1000 + coalesce(unpaid, 0)"  # rows that disagree must not tie
    again = "defaults AND last_current > defaulted AND earliest > last_current"
    shown = (
        f"state = {OPEN} AND latest BETWEEN defaulted - 6 AND defaulted AND funded IN (0, latest)"
    )
    owed = _last_given("last_balance", shown) if shape.has_balance else "CAST(NULL AS STRING)"
    counted = f"""max(CASE WHEN {before} THEN earliest END)
        >= least(coalesce(max(last_current), 0) + 1, max(defaulted) - 1)"""
    # A run of current months may span a default, so its bits up to the default are shifted out.
    start = f"greatest(last_default + 1, block * {BITS})"
    since = f"(months >> CAST({start} - block * {BITS} AS INT))"
    first_since = f"{start} + bit_count(({since} & -{since}) - 1)"
    after_open = "coalesce(last_open + 1, 0)"
    return f"""
        SELECT loan, {owed} AS balance_at_default, {counted} AS dated_by_arrears,
            max(CASE WHEN defaults AND earliest < last_current THEN latest END) + 1 AS caught_up,
            CASE WHEN {counted}
                THEN max_by(earliest - unpaid + 1, CASE WHEN {before} THEN {rank} END)
                ELSE max(defaulted) - {lag} END AS first_unpaid,
            min_by(earliest - greatest(coalesce(unpaid, 1), 1) + 1,
                CASE WHEN {again} THEN {rank} END) AS relapse,
            min(CASE WHEN state = {OPEN} AND unpaid = 0 AND latest > last_default
                THEN {first_since} END) AS current_again,
            min(CASE WHEN state = {DEFAULT} AND latest >= {after_open}
                THEN greatest(earliest, {after_open}) END) AS write_off_began
        FROM explained
        JOIN (SELECT loan, defaulted, last_current, last_default, last_open FROM marks) m
            USING (loan)
        WHERE fault = 0 AND seen AND defaulted IS NOT NULL
        GROUP BY loan"""


# How many distinct months each loan has, and whether two rows of one month disagree. Only for loans
# in doubt: one with as many distinct flags as rows repeats no month.
COVERAGE = """
        SELECT loan, sum(distinct_months) AS months_found,
            sum(reported) > sum(distinct_months) AS clash
        FROM (
            SELECT loan, block, bit_count(bit_or(months)) AS distinct_months,
                sum(bit_count(months)) AS reported
            FROM (
                SELECT loan, block, unpaid, state, forborne, cash, bit_or(months) AS months
                FROM explained
                JOIN (SELECT loan FROM marks WHERE least_months < rows_seen) doubtful USING (loan)
                WHERE fault = 0 AND seen GROUP BY ALL) versions
            GROUP BY loan, block) blocks
        GROUP BY loan"""


def loans(shape: PanelExtras, final_status: bool) -> str:
    """All that is known of each loan, in one row."""
    cells = items("cells", shape.terms)
    terms = {c: f"CASE WHEN unsteady THEN first_{c} ELSE {cell} END" for c, cell in cells.items()}
    facts = {fact: fact for fact in FACTS} | {"months_seen": "coalesce(months_found, rows_seen)"}
    days = f"dated_days - CAST(last_month AS BIGINT) * {_DAYS}"
    facts["last_days"] = f"CASE WHEN {days} >= 0 THEN {days} END"
    return f"""
        SELECT loan, balance, balance_at_default {", months_left" if shape.has_months_left else ""}
            {", status" if final_status else ""} {named(terms | facts)}
            {"".join(f", varies_{column}, last_{column}" for column in shape.terms)}
        FROM (SELECT *, {shape.packing.cells("terms")} AS cells FROM marks) m
            LEFT JOIN spells USING (loan) LEFT JOIN coverage USING (loan)
            LEFT JOIN first_terms USING (loan)"""


REPEATS = """
    SELECT count(*) AS repeats
    FROM coverage JOIN marks USING (loan) WHERE months_found < rows_seen"""


def recoveries(shape: PanelExtras) -> str:
    """The months in which a loan has a recovery, still as text."""
    blank = shape.packing.cell_mark * (len(shape.recoveries) - 1)
    return f"""
        SELECT loan, earliest, superseded_on
            {named(items(shape.packing.cells("cash"), shape.recoveries))}
        FROM (
            SELECT DISTINCT loan, earliest, cash,
                CASE WHEN fault = {SUPERSEDED} THEN own_month END AS superseded_on
            FROM explained
            WHERE fault IN (0, {SUPERSEDED}) AND seen AND cash <> '{blank}'
                AND (own_month IS NOT NULL OR state = {DEFAULT})) given"""


def rolls(confirmation: int, end: int) -> str:
    """Months with 1, 2, … instalments unpaid and a known outcome, and those that defaulted."""
    due = f"earliest + {confirmation + 1} - unpaid"
    return f"""
        SELECT unpaid, count(*) AS months, count(CASE WHEN failed THEN 1 END) AS failures
        FROM (
            SELECT DISTINCT loan, earliest, unpaid, earliest >= first_unpaid AS failed
            FROM explained JOIN (
                SELECT loan, first_unpaid, defaulted, last_month, ending FROM loans
                WHERE clash IS NOT TRUE AND two_balances IS NOT TRUE) l USING (loan)
            WHERE fault = 0 AND state = {OPEN} AND NOT forborne AND {due} <= {end}
                AND unpaid BETWEEN 1 AND {confirmation} AND earliest <= coalesce(defaulted, {end})
                AND (defaulted IS NOT NULL OR {due} <= last_month OR ending < {SOLD})) spells
        GROUP BY unpaid"""
