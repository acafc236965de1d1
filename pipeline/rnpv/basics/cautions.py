"""Warnings that know how much of the value they touch, so that a report can rank them."""

from typing import Annotated, Any, Literal, Self

from pydantic import PlainSerializer, PlainValidator

Subject = Literal["book", "losses", "recoveries", "prepayments", "unseen ages", "nothing"]


class Caution(str):
    """The text of a warning. A plain string is one about all that its stage found."""

    on: Subject
    share: float
    """The part of that subject which is in doubt."""
    advice: str
    """What to do, unless the text says so."""

    def __new__(cls, text: str, on: Subject = "book", share: float = 1.0, advice: str = "") -> Self:
        caution = super().__new__(cls, text)
        caution.on = on
        caution.share = float(share)
        caution.advice = advice
        return caution


def _read(stored: Any) -> str:
    if not isinstance(stored, str | dict):
        raise ValueError("a warning is a text.")
    return Caution(**stored) if isinstance(stored, dict) else stored


def _stored(text: str) -> Any:
    return {"text": str(text), **vars(text)} if isinstance(text, Caution) else text


Warnings = tuple[Annotated[str, PlainValidator(_read), PlainSerializer(_stored)], ...]
"""As a stage stores them."""
