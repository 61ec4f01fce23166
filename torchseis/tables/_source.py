"""From the bytes of a table to its text."""

import re

from torchseis._files import marked_encoding
from torchseis.errors import InputError, warn

# Another alphabet's code page gives runs of accented letters, and a stretch of UTF-8 gives pairs such as `Ã©`.
_GARBLED = re.compile("[^\x00-\x7f\xa0]{3,20}|[ÂÃ][\xa0-\xbf]")
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x93NUMPY": "a NumPy array, which has no column names",
    b"MATLAB 5.0": "a MATLAB file",
    b"MATLAB 7.3": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
}


def decode(source: str, data: bytes, encoding: str | None) -> str:
    """By the byte-order mark if there is one; else UTF-16 if it looks so; else UTF-8, or failing that Windows-1252."""
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"{source} is {kind}. Save the table as plain CSV, xlsx or Parquet.")
    encoding = encoding or marked_encoding(data)
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if not encoding and 4 * data[offset:400:2].count(0) > min(len(data), 400):
            encoding = name
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            text = data.decode(encoding or "cp1252")
            if garbled := _GARBLED.search(text):
                warn(
                    f"{source} is not UTF-8, and read as Windows-1252 it has the unlikely text {garbled[0]!r}. Its "
                    "numbers are not affected, but names and labels may be. Save it again as UTF-8 CSV."
                )
    except LookupError as error:
        raise InputError(f"encoding={encoding!r} is not known. Use a name such as 'utf-8' or 'cp1251'.") from error
    except UnicodeError as error:
        raise InputError(
            f"{source} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}, or it is cut short. "
            "Save it again as UTF-8 CSV. Or name it: encoding=NAME, or for runs --encoding."
        ) from error
    if "\0" in text:
        raise InputError(f"{source} is damaged, or is not a table: it holds zero bytes. Save it again as CSV.")
    # Joining files leaves marks in the middle, pasting leaves zero-width spaces, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\u200b", "").removesuffix("\x1a")
