"""What a reading tells the user, and how it quotes a cell or a place."""

from dataclasses import dataclass, field

_LONGEST_QUOTE = 60  # characters


@dataclass(frozen=True)
class Notes:
    """Collects the sentences that the steps of a reading leave for the user."""

    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def quote(value: str) -> str:
    """A cell as a message shows it: short, on one line, with control characters spelt out."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in value[:_LONGEST_QUOTE])
    return f'"{shown}..."' if len(value) > _LONGEST_QUOTE else f'"{shown}"'


def at(file: str, line: int, column: str = "", typed: bool = False) -> str:
    """A place as messages give it. Line 0 is one that is not known."""
    parts = [file]
    if line:
        parts.append(f"{'row' if typed else 'line'} {line:,}")
    if column:
        parts.append(f'column "{column}"')
    return ", ".join(parts)
