"""An OpenQASM program as one text, without comments and with its includes in place."""

import bisect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from qiskit.circuit.library import get_standard_gate_name_mapping

from qiskit_cluster.cli.readers.text import UNDECODED, UNDECODED_CAUSE, decode, read_bytes
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

_STRING_OR_COMMENT = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_INCLUDE = re.compile(r"""\binclude\s*["']([^"'\n]+)["']\s*;""")
_BUILT_IN_INCLUDES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "hqslib1_dev.inc")
_MAX_INCLUDES = 1000


@dataclass(frozen=True)
class Excerpt:
    """Text that starts on a given line of a file."""

    text: str
    path: Path
    line: int


@dataclass(frozen=True)
class Source:
    """The text for a parser, and where each of its lines came from."""

    text: str
    excerpts: list[Excerpt]
    starts: list[int]
    """The line of ``text`` on which each excerpt starts."""

    def error(self, line: int, cause: str) -> InputError:
        """Make an error about a line of ``text`` that names the user's own file and line."""
        index = max(bisect.bisect_right(self.starts, line) - 1, 0)
        excerpt = self.excerpts[index]
        return _error(excerpt.path, excerpt.line + line - self.starts[index], cause)

    def error_at(self, offset: int, cause: str) -> InputError:
        """Make an error about a position in ``text``."""
        return self.error(self.text.count("\n", 0, offset) + 1, cause)


def assemble(text: str, path: Path) -> Source:
    """Prepare a program for its parser.

    Includes are resolved here so that they are decoded and held to the limits like the main file.
    """
    excerpts: list[Excerpt] = []
    starts, size = [1], 0
    for excerpt in _excerpts(text, path, ()):
        excerpts.append(excerpt)
        starts.append(starts[-1] + excerpt.text.count("\n") + 1)
        size += len(excerpt.text)
        if size > limits.FILE_BYTES or len(excerpts) > 2 * _MAX_INCLUDES + 1:
            raise InputError(
                f"{path} includes more than the limit of {_MAX_INCLUDES:,} files or "
                f"{limits.FILE_BYTES:,} bytes."
            )
    joined = "\n".join(excerpt.text for excerpt in excerpts)
    source = Source(_rename_own_gates(joined), excerpts, starts[:-1])
    if UNDECODED in source.text:
        raise source.error_at(source.text.index(UNDECODED), UNDECODED_CAUSE)
    return source


def _excerpts(text: str, path: Path, parents: tuple[Path, ...]) -> Iterator[Excerpt]:
    text = _without_comments(text, path)
    parents = (*parents, path.resolve())
    start, line = 0, 1
    for match in _INCLUDE.finditer(text):
        if match[1] in _BUILT_IN_INCLUDES:
            continue
        yield Excerpt(text[start : match.start()], path, line)
        line += text.count("\n", start, match.end())
        start = match.end()
        included = path.parent / match[1]
        try:
            data = read_bytes(included)
        except InputError as error:
            raise _error(path, line, str(error)) from None
        if included.resolve() in parents:
            raise _error(path, line, f"{included} includes itself")
        if len(parents) > limits.NESTING:
            raise _error(path, line, f"includes are nested past the limit of {limits.NESTING}")
        yield from _excerpts(decode(data, included), included, parents)
    yield Excerpt(text[start:], path, line)


def _without_comments(text: str, path: Path) -> str:
    def replace(match: re.Match[str]) -> str:
        found = match[0]
        if found.startswith("/*") and not found.endswith("*/", 2):
            line = text.count("\n", 0, match.start()) + 1
            raise _error(path, line, "this comment is never closed with */")
        return found if found.startswith('"') else " " + "\n" * found.count("\n")

    return _STRING_OR_COMMENT.sub(replace, text)


def _rename_own_gates(text: str) -> str:
    """Rename gates that the program defines under a standard name.

    Qiskit's parser, transpiler and simulators go by the name, and would ignore the definition.
    """
    names = set(re.findall(r"\bgate\s+(\w+)", text)) & set(get_standard_gate_name_mapping())
    names -= {"measure", "reset", "delay"}
    return re.sub(rf"\b({'|'.join(names)})\b", r"\1_as_defined", text) if names else text


def _error(path: Path, line: int, cause: str) -> InputError:
    end = "" if cause.endswith((".", "?")) else "."
    return InputError(f"{path}, line {line}: {cause}{end}")
