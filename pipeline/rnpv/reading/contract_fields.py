"""The optional fields of a contract: their words and fixed values, and what they imply."""

import unicodedata

import numpy as np
import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import key
from rnpv.reading.fields import LATEST, WORDS
from rnpv.reading.layouts.binding import Binding
from rnpv.reading.layouts.layout import Layout, word_key
from rnpv.reading.notes import Notes
from rnpv.reading.sources.source import Source
from rnpv.reading.spellings.words import meaning, periods

_BLANKS = ("na", "nan", "null", "none", "nd", "")


def read_contract_fields(
    rows: pd.DataFrame, source: Source, binding: Binding, notes: Notes
) -> None:
    """Standardise them in place, and fill in an origination or a term that only dates give."""
    for name, positions in binding.fields.items():
        if (field := name.removeprefix(LATEST)) in WORDS:
            _read_words(rows, name, field, source, source.header[positions[0]], notes)
    _fill_fixed(rows, source, notes)
    lead = np.ceil(periods(rows))
    if "first_payment_date" in rows:
        rows["undated"] = rows["origination_date"].isna()
        start = rows["first_payment_date"] - lead
        rows["origination_date"] = rows["origination_date"].fillna(start)
    if "maturity_date" in rows:
        start = (rows.get("first_payment_date", np.nan) - lead).fillna(rows["origination_date"])
        # A term that runs from the origination to the maturity has the deferral in it.
        with_deferral = rows["origination_date"] + rows["term"] == rows["maturity_date"]
        rows["term"] = rows["term"].mask(with_deferral & (start > rows["origination_date"] + 1))
        rows["term_by_dates"] = rows["term"].isna()
        rows["term"] = rows["term"].fillna(rows["maturity_date"] - start)


def _read_words(
    rows: pd.DataFrame, name: str, field: str, source: Source, heading: str, notes: Notes
) -> None:
    text = rows[name].astype(object)
    given = [word for word in text.dropna().unique() if key(word) not in _BLANKS or word in "$€£¥"]
    meant = {word: _meaning(source.layout, field, word) for word in given}
    place = f'{source.name}, column "{heading}"'
    by_guess = source.layout.required is not None and key(heading) != key(field)
    are_amounts = field == "repayment" and not any(map(str.isalpha, "".join(given)))
    if given and not any(meant.values()) and (by_guess or are_amounts):
        notes.warnings.append(
            f"{place} is not used: it does not hold a {field.replace('_', ' ')} in words. If it "
            "bears on the contract, name it in a mapping."
        )
        del rows[name]
        return
    if given and by_guess and name == field:
        notes.warnings.append(Caution(f'{place} was read as "{field}".', "nothing"))
    rows[name] = text.map(meant).astype(object).astype("category")
    rows[f"unread:{name}"] = text.isin(given) & rows[name].isna()


def _meaning(layout: Layout, field: str, word: str) -> str | None:
    listed = next((codes for name, codes in layout.words.items() if name == field), {})
    for standard, words in listed.items():
        if word_key(word) in map(word_key, words):
            return standard
    if field == "currency":
        return unicodedata.normalize("NFKC", word).upper().strip(" .")
    return meaning(field, word)


def _fill_fixed(rows: pd.DataFrame, source: Source, notes: Notes) -> None:
    """A mapping's fixed value stands wherever the file has none."""
    for field, value in source.layout.fixed.items():
        if field not in rows:
            rows[field] = value
            continue
        blank = rows[field].isna() | ((rows[field] == 0) & (field == "amortisation_months"))
        rows[field] = rows[field].astype(type(value) if not isinstance(value, str) else object)
        rows[field] = rows[field].mask(blank, value)
        if blank.any():
            notes.understood.append(
                f'{source.name}: {blank.sum():,} of the loans have no "{field}", and take the '
                f"layout's{'' if field.endswith('date') else f', {value}'.removesuffix('.0')}."
            )
