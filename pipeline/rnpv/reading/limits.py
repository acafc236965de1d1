"""Sizes that no real loan file reaches. Input beyond them is refused before it costs much."""

from rnpv.errors import InputError

LONGEST_LINE = 1_000_000  # characters
MOST_COLUMNS = 5_000
LONGEST_TERM = 600  # months
LARGEST_AMOUNT = 1e15
LOWEST_RATE, HIGHEST_RATE = -0.05, 10.0  # a year
MOST_INTEREST = 6.0  # a typical loan's rate times its years, as in 20% for 30 years
STRAY_GAP = 24  # months after all other dates, beyond which a date is taken for a typing error
MOST_SEGMENTS = 1_000  # combinations of the segment columns' values
ARCHIVE_DEPTH = 2  # a year's zip of quarterly zips
FREELY_UNPACKED = 256 << 20  # bytes
HIGHEST_PACKING = 250  # beyond that; monthly panels pack about 20 to 1
WORKBOOK_MEMORY = 8 << 30  # bytes


def check_unpacked(name: str, packed: int, unpacked: int) -> None:
    """Refuse an archive that swells as no table of loans does."""
    if unpacked > max(FREELY_UNPACKED, HIGHEST_PACKING * packed):
        raise InputError(
            f"{name}: this unpacks to more than {HIGHEST_PACKING} times its size, which loan data "
            "never does. If it is sound, unpack it yourself and read the result."
        )


def check_columns(name: str, count: int) -> None:
    """Refuse a table that is too wide."""
    if count > MOST_COLUMNS:
        raise InputError(f"{name}: {count:,} columns, and the limit is {MOST_COLUMNS:,}.")


def line_too_long(name: str, line: int) -> InputError:
    """The error for a line beyond the limit."""
    return InputError(
        f"{name}, line {line:,}: longer than the limit of {LONGEST_LINE:,} characters. "
        "Is this a table with a row on each line?"
    )
