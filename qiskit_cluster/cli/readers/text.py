"""Turn a file into plain text, whatever its encoding, and cite that text in error messages."""

import difflib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

UNDECODED = "\ufffd"
"""This character replaces bytes that cannot be decoded. They do no harm in a comment."""
UNDECODED_CAUSE = "a character outside a comment is not UTF-8. Retype it, or save the file as UTF-8"

# The byte order mark of UTF-32 LE starts with that of UTF-16 LE, so it comes first.
_MARKED_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# Files in gzip and zip format start with these bytes. A workbook is a zip file.
_ARCHIVE_SIGNATURES = (b"\x1f\x8b", b"PK\x03\x04")
# Each key replaces the characters in its value: line breaks, spaces, dashes, double quotes, single
# quotes, and invisible characters.
_REPLACEMENTS = {
    "\n": "\r\x85\u2028\u2029",
    " ": "\v\f\xa0\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))),
    "-": "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d",
    '"': "\u201c\u201d\u201e",
    "'": "\u2018\u2019",
    "": "\u200b\u200e\u200f\u2060\ufeff",
}
_TRANSLATION = {
    ord(character): replacement
    for replacement, characters in _REPLACEMENTS.items()
    for character in characters
}


def read_bytes(path: Path) -> bytes:
    """Read a file or a pipe, up to the limit on size."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limits.FILE_BYTES else file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.{_similar_file_hint(path)}") from None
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
    if data.startswith(_ARCHIVE_SIGNATURES):
        raise InputError(f"{path} is an archive or a workbook. Unpack it, or save it as text.")
    # Zero bytes may pad the end of a file, and DOS marks the end with Ctrl-Z.
    text = data.decode(_detect_encoding(data), errors="replace").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or mixes encodings. Save it as UTF-8.")
    return normalize_text(text)


def normalize_text(text: str) -> str:
    """Replace line endings and typographic spaces, dashes and quotes by their ASCII forms."""
    return re.sub(r"\r\r?\n", "\n", text).translate(_TRANSLATION)


def excerpt(text: str) -> str:
    """Return a piece of input in quotation marks for a message, shortened to 60 characters."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Turn an :class:`InputError` raised in the block into a sentence that starts with ``place``.

    Args:
        place: Where the input being read stands, such as ``terms.txt, line 3``.
    """
    try:
        yield
    except InputError as error:
        full_stop = "" if str(error).endswith("?") else "."
        raise InputError(f"{place}: {error}{full_stop}") from None


def _detect_encoding(data: bytes) -> str:
    """Return the encoding that a byte order mark or the zero bytes show, or else UTF-8."""
    for encoding in _MARKED_ENCODINGS:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in each ASCII character.
    head = data[:65536]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) / 8 and len(data) % 2 == 0:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def _similar_file_hint(path: Path) -> str:
    """Return a sentence that suggests a file with a similar name, or "" if there is none."""
    try:
        names = os.listdir(path.parent)
    except OSError:
        return ""
    nearest = difflib.get_close_matches(path.name, names, n=1, cutoff=0.75)
    return f" Did you mean {path.parent / nearest[0]}?" if nearest else ""
