"""Find the terms in a file's lines, or in a table with titles, notes or decimal commas."""

import csv
import re
from collections.abc import Iterator, Sequence

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.terms import EMPTY_COEFFICIENT, WrittenTerm, parse_line
from qiskit_cluster.cli.readers.text import excerpt, located
from qiskit_cluster.errors import InputError

Row = tuple[str, list[str]]
"""Its place, for messages, and its cells."""

COEFFICIENT = re.compile(r"[ck]o.?ff|coef|weight|value|factor|amplitude", re.IGNORECASE)
IMAGINARY = re.compile(r"(?:\b|_)im(?:ag\w*)?(?:\b|_)", re.IGNORECASE)
_LABEL = re.compile(r"pauli|label|term|operator|observable|string", re.IGNORECASE)
_QUBITS = re.compile(r"^(?:qubit|wire|site|indices|target|support)", re.IGNORECASE)
_INDEX = re.compile(r"^(?:|index|id|n[or]?\.?|unnamed.*)$", re.IGNORECASE)
_PLAIN_HEADING = re.compile(r"paulis?|coeff?(?:icient)?s?", re.IGNORECASE)
"""These outrank a column beside them that is headed, say, ``label`` or ``weight``."""
_PAULIS = re.compile(
    r"\[?(?:[IXYZ]++|(?:[IXYZ]_?(?:\d++|\(\d++\))[ *@]*+)++)\]?|\[\]", re.IGNORECASE
)
_NUMBER = re.compile(r"[(+-]*+[.,]?\d[\d.,eEj+\-) ']*+")
_WHOLE_TERM = re.compile(
    r"[-+( ]*+\d[\d.e+\-j)]*+[ *]*+[IXYZ][IXYZ\d *]*+|[IXYZ][IXYZ\d]*+ [-+ \d.IXYZ]++"
)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}(?:[.,' ]\d{3})+)((?:[.,]\d*)?)")
_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]|N/A)|//)[^\n]*")
"""A spreadsheet's #REF! or #N/A is not a comment: it stands where a coefficient should."""
_PAIR = re.compile(r"^\s*+[(\[]({0},{0})[)\]][\s,]*+$".format(r"(?:[^][(),]|\([^()]*+\))*+"))
_LABEL_HEADING = re.compile(rf'[\s"]*(?:(?:{_LABEL.pattern})s?[ _]?)+[\s"]*', re.IGNORECASE)


def term_lines(text: str, name: str) -> list[tuple[str, str]]:
    """Return the place and the text of each line of terms, joining a term that takes two lines."""
    numbered = enumerate(_COMMENT.sub("", text).split("\n"), 1)
    lines = [(f"{name}, line {n}", _PAIR.sub(r"\1", x)) for n, x in numbered if x.strip(' \t,;"')]
    headings = re.split("[,;\t]", lines.pop(0)[1]) if lines and _is_header(lines[0][1]) else []
    for column in (n for n, heading in enumerate(headings) if COEFFICIENT.search(heading)):
        for place, line in lines:
            cells = [cell.strip(' "') for cell in re.split("[,;\t]", line)]
            if len(cells) == len(headings) and not cells[column] and _columns(_PAULIS, cells):
                raise InputError(f"{place}: {excerpt(line)} {EMPTY_COEFFICIENT}.")
    # The comma of ,25 may be a decimal comma, so it must not be stripped as a separator.
    bare = [re.sub(r"^,(?=\d)", "0,", x.strip(" \t;\"'")).strip(" ,\"'") for _, x in lines]
    kinds = ("p" if _PAULIS.fullmatch(x) else "n" if _NUMBER.fullmatch(x) else "?" for x in bare)
    # One label and one number could as well be a term and a constant, or a count and a term.
    if not (alternating := re.match("(?:pn){2,}|(?:np){2,}", "".join(kinds))):
        return lines
    if alternating.end() < len(lines):
        raise InputError(
            f"{lines[alternating.end()][0]}: Paulis and coefficients take turns on the lines "
            "above, but not from here. Give each term one line of each, in the same order."
        )
    return [(lines[n][0], f"{bare[n]}, {bare[n + 1]}") for n in range(0, len(lines), 2)]


def _is_header(line: str) -> bool:
    """Tell a header by its words, so that a mistyped first term is never skipped as one."""
    may_be_term = re.search(r"\d|\b[IXYZ]{2,}\b", line)
    return not may_be_term and bool(COEFFICIENT.search(line) or _LABEL_HEADING.fullmatch(line))


def table_rows(text: str, name: str) -> list[Row] | None:
    """Split by the first separator that puts a number, or a gap for one, beside Paulis."""
    lines = ["" if re.match(r"\s*#[^A-Z,;]|```", line) else line for line in text.split("\n")]
    for separator in ";\t|,":
        reader = csv.reader((f"{x}\n" for x in lines), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(f"{name}, line {reader.line_num}", [x.strip() for x in row]) for row in reader]
        except csv.Error:
            continue
        first = next((cells for _, cells in rows if _columns(_PAULIS, cells)), [])
        has_gap = "" in first and any(len({*cells} - {""}) > 1 for _, cells in rows)
        if _columns(_NUMBER, first) or has_gap:
            return [row for row in rows if any(row[1])]
    return None


def _columns(pattern: re.Pattern[str], cells: Sequence[str]) -> list[int]:
    return [column for column, cell in enumerate(cells) if pattern.fullmatch(cell)]


def table_terms(rows: Sequence[Row], conventions: Conventions) -> Iterator[WrittenTerm]:
    """Rows above the first term are titles and headings, unless one may be a mistyped term."""
    start = next((n for n, (_, cells) in enumerate(rows) if _columns(_PAULIS, cells)), None)
    if start is None:
        raise InputError(f"{rows[-1][0]}: there are no Paulis, such as XIZ or X2 Z0.")
    above, body, first = [cells for _, cells in rows[:start]], rows[start:], rows[start][1]
    named = [n for n, cells in enumerate(above) if any(map(_LABEL.search, cells))]
    named = [n for n in named if not _columns(_NUMBER, above[n])]
    top = named[-1] if named else start - 1
    header = [*(above[top] if above else ()), *[""] * len(first)]
    with located(body[0][0]):
        paulis, value, qubits, imaginary = _choose(header, [row for _, row in body], bool(above))
    for place, cells in rows[:start]:
        if any(map(_WHOLE_TERM.fullmatch, cells)):
            raise InputError(f"{place}: this term stands above the table. Make it one of its rows.")
    for place, cells in rows[top + 1 if named else 0 : start]:
        is_count = [cell for cell in cells if cell] == list(map(str, range(sum(map(bool, cells)))))
        if value in _columns(_NUMBER, cells) and not is_count:
            raise InputError(
                f"{place}: cannot read {excerpt(cells[paulis % len(cells)])} as Paulis."
            )
    width = len(above[top]) if named else len(first)
    mark = conventions.decimal or _decimal_mark([c[value] for _, c in body if c[value:]])
    for place, cells in body:
        with located(place):
            if any(cells[width:]):
                raise InputError("there are too many cells. Is a decimal comma left unquoted?")
            cells = [*cells, *[""] * width]
            if cells[paulis].lower() in ("total", "sum"):
                continue
            if not any(cells[column] for column in (paulis, *qubits)):
                raise InputError("the Paulis are missing. Fill them in")
            if not cells[value]:
                raise InputError(f"{excerpt(cells[paulis] or 'I')} {EMPTY_COEFFICIENT}")
            for column in (column for column in imaginary if cells[column]):
                list(parse_line(f"{_plain(cells[column], mark)}j I", conventions, in_file=True))
            word = on_qubits(cells[paulis], cells[qubits[0]]) if qubits else cells[paulis]
            number = _plain(cells[value], mark)
            yield from parse_line(f"{word}, {number}", conventions, in_file=True)


def on_qubits(letters: str, qubits: str) -> str:
    """As in Qiskit's sparse lists."""
    numbers = re.findall(r"-?\d+", qubits)
    if len(numbers) != len(letters) and (numbers or letters.strip("I")):
        raise InputError(f"{excerpt(letters)} does not have a letter for each of {excerpt(qubits)}")
    return " ".join(map("".join, zip(letters, numbers, strict=False))) or "I"


def _choose(
    header: Sequence[str], body: Sequence[Sequence[str]], has_header: bool
) -> tuple[int, int, list[int], list[int]]:
    """The columns of the Paulis, the coefficient, the qubits and the imaginary part."""

    def headed(pattern: re.Pattern[str], among: Sequence[int]) -> list[int]:
        found = [column for column in among if pattern.search(header[column])]
        return [column for column in found if _PLAIN_HEADING.fullmatch(header[column])] or found

    first, every = body[0], range(len(body[0]))
    qubits, imaginary = headed(_QUBITS, every), headed(IMAGINARY, every)
    paulis = headed(_LABEL, _columns(_PAULIS, first)) or _columns(_PAULIS, first)
    others = [column for column in every if column not in (*qubits, *imaginary, *paulis)]
    numbers = headed(COEFFICIENT, others) or _unheaded_numbers(body, others)
    if not headed(COEFFICIENT, numbers) and headed(_INDEX, numbers[:1]) == [0]:
        # Without a header, 0,5,XIZ may as well have a decimal comma.
        is_plain = has_header or any("." in "".join(cells[1:]) for cells in body)
        numbers = numbers[is_plain and first[0].isdigit() and (has_header or len(numbers) > 1) :]
    if len(paulis) != 1 or len(numbers) != 1 or qubits[1:]:
        raise InputError(
            "it is not clear which cell is the coefficient and which the Paulis, or a decimal "
            "comma is left unquoted. Head one column 'coefficient' and one 'pauli'"
        )
    return paulis[0], numbers[0], qubits, imaginary


def _unheaded_numbers(body: Sequence[Sequence[str]], among: Sequence[int]) -> list[int]:
    """List the columns that may hold the coefficient, which the first row may have left empty."""
    numbers = [n for n in _columns(_NUMBER, body[0]) if n in among]
    gaps = [n for n in among if not body[0][n]]
    # Neither an index nor a gap after the coefficient, such as an empty note, is a rival to it.
    index = [0] if all(re.fullmatch(r"\d*", cells[0]) for cells in body) else []
    end = next((n for n in numbers if n not in index), len(body[0]))
    rivals = (n for n in gaps if n < end and n not in index)
    filled = [n for n in rivals if any(_columns(_NUMBER, cells[n : n + 1]) for cells in body)]
    return sorted(numbers + filled) or gaps[:1]


def _decimal_mark(cells: Sequence[str]) -> str | None:
    """The one that the cells show. 1,234 and 1.234 show none, but without commas it is a point."""
    telling = (cell for cell in cells if not _EITHER_MARK.fullmatch(cell))
    marks = {mark for cell in telling for mark in re.findall("[.,]", cell)[-1:]}
    if marks == {","}:
        return "comma"
    return "point" if marks == {"."} or not any("," in cell for cell in cells) else None


def _plain(cell: str, mark: str | None) -> str:
    """A number with a decimal point and no thousands separator."""
    decimal = "," if mark == "comma" else "."
    if (match := _GROUPED.fullmatch(cell)) and mark and decimal not in match[1]:
        cell = re.sub("[.,' ]", "", match[1]) + match[2]
    if (".", ",")[mark != "comma"] in cell:
        raise InputError(
            f"{excerpt(cell)} may have a decimal comma or a thousands separator. Settle that with "
            "--decimal comma or --decimal point"
        )
    return cell.replace(",", ".")
