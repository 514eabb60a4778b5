"""Assemble an OpenQASM program into one text, without comments and with its includes in place."""

import bisect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from qiskit.circuit.library import get_standard_gate_name_mapping

from qiskit_cluster.cli.readers.text import UNDECODED, UNDECODED_CAUSE, decode, read_bytes
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

_STRING_OR_COMMENT = re.compile(
    r'"[^"\n]*"'  # A string is matched so that a // inside it does not start a comment.
    r"|//[^\n]*"  # A line comment.
    r"|/\*.*?(?:\*/|\Z)",  # A block comment, which runs to the end if it is never closed.
    re.DOTALL,
)
_INCLUDE = re.compile(r"""\binclude\s*["']([^"'\n]+)["']\s*;""")
"""This matches ``include "FILE";`` with either kind of quotes, and captures the file's name."""
_BUILT_IN_INCLUDES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "hqslib1_dev.inc")
"""The readers know the gates of these libraries, so the files are not looked for."""
_MAX_INCLUDES = 1000
"""Files that each include the next one twice would otherwise take exponentially many reads."""


@dataclass(frozen=True)
class Segment:
    """A stretch of one file that ends at an include or at the end of the file.

    Attributes:
        text: The text, without comments.
        path: The path of the file.
        line: The line of the file on which the text starts, counted from 1.
    """

    text: str
    path: Path
    line: int


@dataclass(frozen=True)
class Source:
    """The text for a parser, and where each of its lines came from.

    Attributes:
        text: The whole program. An edit of it must keep every statement on its line, so that
            errors name the right one.
        segments: The stretches of files that the text is joined from.
        start_lines: The line of ``text`` on which each segment starts, counted from 1.
    """

    text: str
    segments: list[Segment]
    start_lines: list[int]

    @property
    def path(self) -> Path:
        """Return the path of the main file."""
        return self.segments[0].path

    def error(self, line: int, cause: str) -> InputError:
        """Return an error about a line of ``text`` that names the user's own file and line."""
        index = max(bisect.bisect_right(self.start_lines, line) - 1, 0)
        segment = self.segments[index]
        return _error_in_file(segment.path, segment.line + line - self.start_lines[index], cause)

    def error_at(self, offset: int, cause: str) -> InputError:
        """Return an error about the line that holds the character ``text[offset]``."""
        return self.error(self.text.count("\n", 0, offset) + 1, cause)


def assemble(text: str, path: Path) -> Source:
    """Remove the comments from the text of the file ``path``, and put its includes in place.

    Includes are resolved here so that they are decoded and held to the limits like the main file.
    """
    segments: list[Segment] = []
    start_lines = [1]
    size = 0
    for segment in _segments(text, path, ()):
        segments.append(segment)
        start_lines.append(start_lines[-1] + segment.text.count("\n") + 1)
        size += len(segment.text)
        # Each include adds two segments: the included text, and the text that follows it.
        if size > limits.FILE_BYTES or len(segments) > 2 * _MAX_INCLUDES + 1:
            raise InputError(
                f"{path} includes more than the limit of {_MAX_INCLUDES:,} files or "
                f"{limits.FILE_BYTES:,} bytes."
            )
    joined = "\n".join(segment.text for segment in segments)
    source = Source(_rename_redefined_gates(joined), segments, start_lines[:-1])
    if UNDECODED in source.text:
        raise source.error_at(source.text.index(UNDECODED), UNDECODED_CAUSE)
    return source


def _segments(text: str, path: Path, parents: tuple[Path, ...]) -> Iterator[Segment]:
    """Yield the segments of a file and of all that it includes, in the order of the program.

    Args:
        text: The text of the file.
        path: The path of the file.
        parents: The resolved paths of the chain of files that include this one.
    """
    text = _without_comments(text, path)
    parents = (*parents, path.resolve())
    start = 0
    line = 1
    for match in _INCLUDE.finditer(text):
        file_name = match[1]
        if file_name in _BUILT_IN_INCLUDES:
            continue
        yield Segment(text[start : match.start()], path, line)
        line += text.count("\n", start, match.end())
        start = match.end()
        included = path.parent / file_name
        try:
            data = read_bytes(included)
        except InputError as error:
            raise _error_in_file(path, line, str(error)) from None
        if included.resolve() in parents:
            raise _error_in_file(path, line, f"{included} includes itself")
        if len(parents) > limits.NESTING:
            raise _error_in_file(
                path, line, f"includes are nested past the limit of {limits.NESTING}"
            )
        yield from _segments(decode(data, included), included, parents)
    yield Segment(text[start:], path, line)


def _without_comments(text: str, path: Path) -> str:
    """Replace each comment by a space and its line breaks, so that lines keep their numbers."""

    def replace(match: re.Match[str]) -> str:
        matched_text = match[0]
        if matched_text.startswith('"'):
            return matched_text
        if matched_text.startswith("/*") and not matched_text.endswith("*/", 2):
            line = text.count("\n", 0, match.start()) + 1
            raise _error_in_file(path, line, "this comment is never closed with */")
        return " " + "\n" * matched_text.count("\n")

    return _STRING_OR_COMMENT.sub(replace, text)


def _rename_redefined_gates(text: str) -> str:
    """Rename gates that the program defines under a standard name.

    Qiskit's parser, transpiler and simulators go by the name, and would ignore the definition.
    """
    defined_names = set(re.findall(r"\bgate\s+(\w+)", text))
    names = defined_names & set(get_standard_gate_name_mapping())
    names -= {"measure", "reset", "delay"}
    if not names:
        return text
    return re.sub(rf"\b({'|'.join(names)})\b", r"\1_as_defined", text)


def _error_in_file(path: Path, line: int, cause: str) -> InputError:
    full_stop = "" if cause.endswith((".", "?")) else "."
    return InputError(f"{path}, line {line}: {cause}{full_stop}")
