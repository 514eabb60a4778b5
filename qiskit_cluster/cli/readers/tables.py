"""Read terms from a table that has titles, further columns or decimal commas."""

import csv
import re
from collections.abc import Iterator, Sequence

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.terms import WrittenTerm, parse_line
from qiskit_cluster.cli.readers.text import excerpt, located
from qiskit_cluster.errors import InputError

Row = tuple[str, list[str]]
"""Its place, for messages, and its cells."""

COEFFICIENT = re.compile(r"[ck]o.?ff|coef|weight|value|factor|amplitude", re.IGNORECASE)
_HEADINGS = {
    "paulis": re.compile(r"pauli|label|term|operator|observable|string", re.IGNORECASE),
    "qubits": re.compile(r"^(?:qubit|wire|site|indices|target|support)", re.IGNORECASE),
    "imaginary": re.compile(r"(?:\b|_)im(?:ag\w*)?(?:\b|_)", re.IGNORECASE),
    "index": re.compile(r"^(?:|index|id|n[or]?\.?|unnamed.*)$", re.IGNORECASE),
}
_PAULIS = re.compile(
    r"\[?(?:[IXYZ]++|(?:[IXYZ]_?(?:\d++|\(\d++\))[ *@]*+)++)\]?|\[\]", re.IGNORECASE
)
_NUMBER = re.compile(r"[(+-]*+[.,]?\d[\d.,eEj+\-) ']*+")
_WHOLE_TERM = re.compile(
    r"[-+( ]*+\d[\d.e+\-j)]*+[ *]*+[IXYZ][IXYZ\d *]*+|[IXYZ][IXYZ\d]*+ [-+ \d.IXYZ]++"
)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}(?:[.,' ]\d{3})+)((?:[.,]\d*)?)")


def table_rows(text: str, name: str) -> list[Row] | None:
    """By the first separator that gives a row with both Paulis and a number."""
    lines = ["" if re.match(r"\s*#[^A-Z,;]|```", line) else line for line in text.split("\n")]
    for separator in ";\t|,":
        reader = csv.reader((f"{x}\n" for x in lines), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(f"{name}, line {reader.line_num}", [x.strip() for x in row]) for row in reader]
        except csv.Error:
            continue
        first = next((cells for _, cells in rows if _columns(_PAULIS, cells)), [])
        if _columns(_NUMBER, first):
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
    named = [n for n, cells in enumerate(above) if any(map(_HEADINGS["paulis"].search, cells))]
    named = [n for n in named if not _columns(_NUMBER, above[n])]
    top = named[-1] if named else start - 1
    header = [*(above[top] if above else ()), *[""] * len(first)]
    with located(body[0][0]):
        paulis, value, qubits, imaginary = _choose(
            header, [cells for _, cells in body], bool(above)
        )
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
            if not cells[value] or not any(cells[column] for column in (paulis, *qubits)):
                raise InputError("the Paulis or the coefficient are missing. Fill them in")
            for column in (column for column in imaginary if cells[column]):
                list(parse_line(f"{_plain(cells[column], mark)}j I", conventions, in_file=True))
            word = on_qubits(cells[paulis], cells[qubits[0]]) if qubits else cells[paulis]
            yield from parse_line(
                f"{word}, {_plain(cells[value], mark)}", conventions, in_file=True
            )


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
        return [column for column in among if pattern.search(header[column])]

    first, every = body[0], range(len(body[0]))
    qubits, imaginary = (headed(_HEADINGS[kind], every) for kind in ("qubits", "imaginary"))
    paulis = headed(_HEADINGS["paulis"], _columns(_PAULIS, first)) or _columns(_PAULIS, first)
    others = [column for column in every if column not in (*qubits, *imaginary, *paulis)]
    numbers = headed(COEFFICIENT, others) or [n for n in _columns(_NUMBER, first) if n in others]
    if not headed(COEFFICIENT, numbers) and headed(_HEADINGS["index"], numbers[:1]) == [0]:
        # Without a header, 0,5,XIZ may as well have a decimal comma.
        is_plain = has_header or any("." in "".join(cells[1:]) for cells in body)
        numbers = numbers[is_plain and first[0].isdigit() and (has_header or len(numbers) > 1) :]
    if len(paulis) != 1 or len(numbers) != 1 or qubits[1:]:
        raise InputError(
            "it is not clear which cell is the coefficient and which the Paulis, or a decimal "
            "comma is left unquoted. Head one column 'coefficient' and one 'pauli'"
        )
    return paulis[0], numbers[0], qubits, imaginary


def _decimal_mark(cells: Sequence[str]) -> str | None:
    """The one that the cells show. 1,234 and 1.234 show none, but without commas it is a point."""
    marks = {
        found[-1]
        for cell in cells
        if (found := re.findall("[.,]", cell)) and not _EITHER_MARK.fullmatch(cell)
    }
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
