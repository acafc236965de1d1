"""Small pieces of English for messages and the report, and the comparison of users' names."""

import re
from collections.abc import Iterable, Sequence


def count_of(number: int, one: str, many: str | None = None) -> str:
    """A number with its noun: 1 loan, 2,000 loans."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def listing(items: Sequence[str], most: int = 4) -> str:
    """Items joined as in a sentence, and cut short when there are many."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def quoted(names: Iterable[str], most: int = 4) -> str:
    """A listing of users' names, each in quotes since it may hold a comma."""
    return listing([f'"{name}"' for name in names], most)


def key(name: str) -> str:
    """A name without its case, spacing, punctuation or a harmless unit."""
    return re.sub(r"\((months|usd|eur|gbp)\)|[\W_]+", "", name.casefold())
