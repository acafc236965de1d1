"""Status words that a layout does not know."""

from rnpv.basics.checked import suggestion
from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.notes import quote


class UnknownStatus(InputError):
    """A status word that the layout does not have."""


def unknown_statuses(layout: Layout, place: str, counts: dict[str, int]) -> InputError:
    """An unknown word stops the run: leaving its rows out would drop one kind of outcome."""
    word, known = next(iter(counts)), [w for words in layout.statuses.values() for w in words if w]
    advice = suggestion(word, known) if known else 'List it under "statuses" in the mapping.'
    message = f"{place}: {quote(word)} is not a known status. {advice}"
    if more := sum(counts.values()) - 1:
        listed = ", ".join(map(quote, list(counts)[:8]))
        message += f"\n{count_of(more, 'more row has', 'more rows have')} this fault: {listed}."
    return UnknownStatus(message)
