"""What kind of file some first bytes belong to, and the way out for those that are not read."""

import re
from typing import Literal

from rnpv.errors import InputError

Format = Literal["parquet", "zip", "tar", "gzip", "bzip2", "xz", "xls", "sas", "xport", "stata"]
START = 4096
"""The bytes that tell."""
_READ: dict[Format, bytes] = {
    "parquet": rb"PAR1",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "xls": rb"\xd0\xcf\x11\xe0",
    "sas": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIBRARY",
    "stata": rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01\x00",
    "tar": rb".{257}ustar",
}
_UNPACK, _EXPORT = "Unpack it first.", "Export the loans as CSV or Parquet."
_TEXT = rb"(?i)(\xef\xbb\xbf)?\s*"
_REFUSED = {
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed with Zstandard", _UNPACK),
    rb"\x04\x22\x4d\x18": ("packed with LZ4", _UNPACK),
    rb"\x1f\x9d": ("packed with Unix compress", _UNPACK),
    rb"%PDF": ("a PDF", _EXPORT),
    rb"\$FL[23]": ("an SPSS file", _EXPORT),
    rb"HEADER RECORD\*{7}LIBV8|\*\*COMPRESSED\*\*": (
        "a SAS transport file of a newer kind",
        _EXPORT,
    ),
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": ("an R data file", _EXPORT),
    rb"SQLite format 3": ("an SQLite database", _EXPORT),
    rb".{8}DUCK[\x00-\xff]\x00": ("a DuckDB database", _EXPORT),
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": ("an Access database", _EXPORT),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"ORC[\x00-\x1f]": ("an ORC file", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _EXPORT),
    rb"\x03.[\x01-\x0c][\x01-\x1f].{8}\x00\x00": ("a dBase file", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8": ("a picture", _EXPORT),
    rb"-----BEGIN PGP": ("encrypted with PGP", "Decrypt it first."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file with `git lfs pull`."),
    _TEXT + rb"<(!doctype html|html|table|head|meta|body)\b": (
        "an HTML page, whatever its name says",
        "Open it in a spreadsheet, and save it as xlsx or CSV.",
    ),
    _TEXT + rb"<(\?xml|\w+ xmlns)": (
        "XML",
        "Export the loans as CSV, with a column for each field.",
    ),
    _TEXT + rb'(\[\s*)?\{\s*"': ("JSON", _EXPORT),
}


def format_of(start: bytes, name: str) -> Format | None:
    """None for what may be text. A kind of file that is known and not read is an error."""
    for kind, pattern in _READ.items():
        if re.match(pattern, start, re.DOTALL):
            return kind
    for pattern, (what, way_out) in _REFUSED.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{name}: this is {what}, which is not read. {way_out}")
    return None
