"""Turn a file into plain text, whatever its encoding and line endings."""

import difflib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

UNDECODED = "\ufffd"
"""Stands for bytes that are not UTF-8. They do no harm in a comment."""
UNDECODED_CAUSE = "a character outside a comment is not UTF-8. Retype it, or save the file as UTF-8"

# The mark of UTF-32 LE starts with that of UTF-16 LE, so it comes first.
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04")
_PLAIN = {
    "\n": "\r\x85\u2028\u2029",
    " ": "\v\f\xa0\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))),
    "-": "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d",
    '"': "\u201c\u201d\u201e",
    "'": "\u2018\u2019",
    "": "\u200b\u200e\u200f\u2060\ufeff",
}
_TRANSLATION = {ord(typed): plain for plain, group in _PLAIN.items() for typed in group}


def read_bytes(path: Path) -> bytes:
    """Read a file or a pipe, up to the limit on size."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limits.FILE_BYTES else file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.{_nearest_file(path)}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if max(size, len(data)) > limits.FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.FILE_BYTES:,} bytes.")
    return data


def decode(data: bytes, path: Path) -> str:
    """Decode a file's bytes to plain text.

    A code page is never guessed. The formats need none outside comments, so bytes that are not
    UTF-8 become ``UNDECODED``, which the parsers refuse wherever it would matter.
    """
    if data.startswith(_ARCHIVES):
        raise InputError(f"{path} is an archive or a workbook. Unpack it, or save it as text.")
    text = data.decode(_encoding(data), errors="replace").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or mixes encodings. Save it as UTF-8.")
    return plain(text)


def plain(text: str) -> str:
    """Replace line endings and typographic spaces, dashes and quotes by their ASCII forms."""
    return re.sub(r"\r\r?\n", "\n", text).translate(_TRANSLATION)


def excerpt(text: str) -> str:
    """Quote a piece of input in a message, shortened if need be."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place in front of an error's cause."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}{'' if str(error).endswith('?') else '.'}") from None


def _encoding(data: bytes) -> str:
    for encoding in _MARKED:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in each ASCII character.
    head = data[:65536]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8 and len(data) % 2 == 0:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _nearest_file(path: Path) -> str:
    try:
        names = os.listdir(path.parent)
    except OSError:
        return ""
    nearest = difflib.get_close_matches(path.name, names, n=1, cutoff=0.75)
    return f" Did you mean {path.parent / nearest[0]}?" if nearest else ""
