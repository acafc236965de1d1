"""Calendar months as integers, year × 12 + (month − 1), so that ages are plain differences."""

import re

from rnpv.errors import InputError


def parse_month(text: str) -> int:
    """The index of a month written YYYY-MM."""
    match = re.fullmatch(r"([0-9]{4})-(0?[1-9]|1[0-2])", text.strip())
    if match is None:
        raise InputError(f'"{text}" is not a month. Write it as YYYY-MM, such as 2011-12.')
    return int(match[1]) * 12 + int(match[2]) - 1


def format_month(index: int) -> str:
    """YYYY-MM for a month index."""
    year, month = divmod(int(index), 12)
    return f"{year:04d}-{month + 1:02d}"
