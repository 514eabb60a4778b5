"""Find the terms in a file's lines, or in a table with titles, notes or decimal commas.

A *place* says where a line or a row stands, for messages: ``terms.csv, line 3``.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.terms import EMPTY_COEFFICIENT, WrittenTerm, parse_line
from qiskit_cluster.cli.readers.text import excerpt, located
from qiskit_cluster.errors import InputError

TableRow = tuple[str, list[str]]
"""A row of a table is its place and its cells."""

# These patterns tell from a column's heading what the column holds.
COEFFICIENT_HEADING = re.compile(r"[ck]o.?ff|coef|weight|value|factor|amplitude", re.IGNORECASE)
"""The first alternative allows for other spellings, such as ``Koeffizient`` and ``cofficient``."""
IMAGINARY_HEADING = re.compile(r"(?:\b|_)im(?:ag\w*)?(?:\b|_)", re.IGNORECASE)
"""This matches ``im``, ``imag`` or ``imaginary`` as a word, which underscores may set off."""
_PAULI_HEADING = re.compile(r"pauli|label|term|operator|observable|string", re.IGNORECASE)
_ONLY_PAULI_HEADING = re.compile(
    rf'[\s"]*(?:(?:{_PAULI_HEADING.pattern})s?[ _]?)+[\s"]*', re.IGNORECASE
)
"""This matches a line of nothing but words that head Paulis, such as ``"Pauli strings"``."""
_QUBITS_HEADING = re.compile(r"^(?:qubit|wire|site|indices|target|support)", re.IGNORECASE)
_INDEX_HEADING = re.compile(r"^(?:|index|id|n[or]?\.?|unnamed.*)$", re.IGNORECASE)
"""This matches an empty heading, ``index``, ``id``, ``n``, ``no.``, ``nr.`` or ``Unnamed: 0``."""
_PREFERRED_HEADING = re.compile(r"paulis?|coeff?(?:icient)?s?", re.IGNORECASE)
"""A column with such a heading outranks one that is headed, say, ``label`` or ``weight``."""

# These patterns tell what a cell looks like. It is `parse_line` that judges whether it is valid.
_PAULIS = re.compile(
    r"\[?(?:[IXYZ]++"  # A label, such as XIZ.
    r"|(?:[IXYZ]_?(?:\d++|\(\d++\))[ *@]*+)++"  # Paulis with qubits, such as X2 Z_0 or X(2) @ Z(0).
    r")\]?"  # Either may stand in square brackets.
    r"|\[\]",  # OpenFermion's identity.
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[(+-]*+[.,]?\d[\d.,eEj+\-) ']*+")
"""This matches a number in any notation, such as ``-1e-3``, ``(0.5+0j)`` or ``1'234,5``."""
_WHOLE_TERM = re.compile(
    r"[-+( ]*+\d[\d.e+\-j)]*+[ *]*+[IXYZ][IXYZ\d *]*+"  # A number and Paulis, such as 0.5 * Z0.
    r"|[IXYZ][IXYZ\d]*+ [-+ \d.IXYZ]++"  # Paulis and then more, such as ZZ -0.5.
)
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""This matches ``1,234`` or ``1.234``, whose mark may set off either decimals or thousands."""
_GROUPED_NUMBER = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?:[.,' ]\d{3})+)"  # Digits in groups of three, such as 1,234,567.
    r"(?P<fraction>(?:[.,]\d*)?)"  # The decimal mark and the decimals, if there are any.
)

_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]|N/A)|//)[^\n]*")
"""This matches a comment from ``#`` or ``//`` to the end of its line.

A spreadsheet's ``#REF!`` or ``#N/A`` is not a comment: it stands where a coefficient should.
"""
_IGNORED_TABLE_LINE = re.compile(r"\s*#[^A-Z,;]|```")
"""This matches the start of a comment line or of a Markdown fence.

A ``#`` before a capital or a separator is a cell: a spreadsheet's error, or an index's heading.
"""
_PAIR_ITEM = r"(?:[^][(),]|\([^()]*+\))*+"
"""This matches text without square brackets, whose commas are all inside parentheses."""
_PAIR = re.compile(rf"^\s*+[(\[]({_PAIR_ITEM},{_PAIR_ITEM})[)\]][\s,]*+$")
"""This captures the inside of a line that is one pair, such as ``('XIZ', (0.5+0j)),``."""


class _Columns(NamedTuple):
    """The indices of the columns that make up a table's terms.

    Attributes:
        paulis: The column of the Paulis.
        coefficient: The column of the coefficients, or of their real parts.
        qubits: The column of the qubits that the Paulis act on, as a list of at most one.
        imaginary: The columns of the coefficients' imaginary parts.
    """

    paulis: int
    coefficient: int
    qubits: list[int]
    imaginary: list[int]


def term_lines(text: str, name: str) -> list[tuple[str, str]]:
    """Return the place and the text of each line of terms in the file called ``name``.

    Comments, empty lines and a header are dropped, and a term that takes two lines is joined.
    """
    lines = [
        (f"{name}, line {line_number}", _PAIR.sub(r"\1", line))
        for line_number, line in enumerate(_COMMENT.sub("", text).split("\n"), 1)
        if line.strip(' \t,;"')
    ]
    if lines and _is_header(lines[0][1]):
        _, header = lines.pop(0)
        _check_coefficients_filled(header, lines)
    return _join_alternating_lines(lines)


def _is_header(line: str) -> bool:
    """Tell a header by its words, so that a mistyped first term is never skipped as one."""
    may_be_term = re.search(r"\d|\b[IXYZ]{2,}\b", line)
    if may_be_term:
        return False
    return bool(COEFFICIENT_HEADING.search(line) or _ONLY_PAULI_HEADING.fullmatch(line))


def _check_coefficients_filled(header: str, lines: list[tuple[str, str]]) -> None:
    """Refuse a line that has Paulis, but an empty cell under a coefficient's heading."""
    headings = re.split("[,;\t]", header)
    for column, heading in enumerate(headings):
        if not COEFFICIENT_HEADING.search(heading):
            continue
        for place, line in lines:
            cells = [cell.strip(' "') for cell in re.split("[,;\t]", line)]
            is_empty = len(cells) == len(headings) and not cells[column]
            if is_empty and _matching_columns(_PAULIS, cells):
                raise InputError(f"{place}: {excerpt(line)} {EMPTY_COEFFICIENT}.")


def _join_alternating_lines(lines: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Join the lines in pairs if Paulis and coefficients take turns, or else leave them alone."""
    contents = []
    kinds = []
    for _, line in lines:
        # The comma of ,25 may be a decimal comma, so it must not be stripped as a separator.
        content = re.sub(r"^,(?=\d)", "0,", line.strip(" \t;\"'")).strip(" ,\"'")
        contents.append(content)
        if _PAULIS.fullmatch(content):
            kinds.append("p")
        elif _NUMBER.fullmatch(content):
            kinds.append("n")
        else:
            kinds.append("?")
    # Two pairs are needed: one label and one number could as well be a term and a constant, or a
    # count and a term.
    alternating = re.match("(?:pn){2,}|(?:np){2,}", "".join(kinds))
    if not alternating:
        return lines
    if alternating.end() < len(lines):
        place, _ = lines[alternating.end()]
        raise InputError(
            f"{place}: Paulis and coefficients take turns on the lines "
            "above, but not from here. Give each term one line of each, in the same order."
        )
    return [
        (lines[index][0], f"{contents[index]}, {contents[index + 1]}")
        for index in range(0, len(lines), 2)
    ]


def table_rows(text: str, name: str) -> list[TableRow] | None:
    """Split the text of the file called ``name`` into rows of cells.

    The separator is the first of semicolon, tab, bar and comma that puts a number, or a gap for
    one, beside the first Paulis.

    Returns:
        The rows that are not empty, or None if no separator makes a table of the text.
    """
    lines = ["" if _IGNORED_TABLE_LINE.match(line) else line for line in text.split("\n")]
    for separator in ";\t|,":
        reader = csv.reader(
            (f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True
        )
        try:
            rows = [
                (f"{name}, line {reader.line_num}", [cell.strip() for cell in cells])
                for cells in reader
            ]
        except csv.Error:
            continue
        first_term = next((cells for _, cells in rows if _matching_columns(_PAULIS, cells)), [])
        # An empty cell counts as a gap only if some row has two different cells that are filled.
        has_gap = "" in first_term and any(len(set(cells) - {""}) > 1 for _, cells in rows)
        if _matching_columns(_NUMBER, first_term) or has_gap:
            return [(place, cells) for place, cells in rows if any(cells)]
    return None


def _matching_columns(pattern: re.Pattern[str], cells: Sequence[str]) -> list[int]:
    """Return the indices of the cells that match a pattern in full."""
    return [column for column, cell in enumerate(cells) if pattern.fullmatch(cell)]


def table_terms(rows: Sequence[TableRow], conventions: Conventions) -> Iterator[WrittenTerm]:
    """Yield the terms of a table.

    The table's body starts at the first row with Paulis. The rows above it are skipped as titles
    and headings, but refused if one of them may be a mistyped term.
    """
    body_start = next(
        (index for index, (_, cells) in enumerate(rows) if _matching_columns(_PAULIS, cells)), None
    )
    if body_start is None:
        last_place, _ = rows[-1]
        raise InputError(f"{last_place}: there are no Paulis, such as XIZ or X2 Z0.")
    preamble, body = rows[:body_start], rows[body_start:]
    first_place, first_cells = body[0]

    header_index = _find_header(preamble)
    if header_index is None:
        # The row just above the body may still have useful headings, such as "weight".
        headings = preamble[-1][1] if preamble else []
        below_header = preamble
        num_columns = len(first_cells)
    else:
        _, headings = preamble[header_index]
        below_header = preamble[header_index + 1 :]
        num_columns = len(headings)
    padded_headings = headings + [""] * len(first_cells)
    body_cells = [cells for _, cells in body]
    with located(first_place):
        columns = _choose_columns(padded_headings, body_cells, has_header=bool(preamble))
    _check_no_term_skipped(preamble, below_header, columns)

    decimal_mark = conventions.decimal or _infer_decimal_mark(
        [cells[columns.coefficient] for cells in body_cells if columns.coefficient < len(cells)]
    )
    for place, cells in body:
        with located(place):
            if any(cells[num_columns:]):
                raise InputError("there are too many cells. Is a decimal comma left unquoted?")
            padded_cells = cells + [""] * num_columns
            yield from _row_terms(padded_cells, columns, decimal_mark, conventions)


def _find_header(preamble: Sequence[TableRow]) -> int | None:
    """Return the index of the last row with a heading for Paulis and no number, if there is one."""
    header_index = None
    for index, (_, cells) in enumerate(preamble):
        if any(map(_PAULI_HEADING.search, cells)) and not _matching_columns(_NUMBER, cells):
            header_index = index
    return header_index


def _check_no_term_skipped(
    preamble: Sequence[TableRow], below_header: Sequence[TableRow], columns: _Columns
) -> None:
    """Refuse a row above a table's body that may have been meant as a term.

    Args:
        preamble: All rows above the body. None may have a whole term in one cell.
        below_header: The rows between the header and the body. None may have a coefficient.
        columns: The columns of the body.
    """
    for place, cells in preamble:
        if any(map(_WHOLE_TERM.fullmatch, cells)):
            raise InputError(f"{place}: this term stands above the table. Make it one of its rows.")
    for place, cells in below_header:
        # pandas heads columns that have no names with 0, 1, 2 and so on.
        filled_cells = [cell for cell in cells if cell]
        is_column_numbers = filled_cells == [str(number) for number in range(len(filled_cells))]
        if columns.coefficient in _matching_columns(_NUMBER, cells) and not is_column_numbers:
            # The row may be too short to reach the column of the Paulis.
            cell = cells[columns.paulis % len(cells)]
            raise InputError(f"{place}: cannot read {excerpt(cell)} as Paulis.")


def _row_terms(
    cells: Sequence[str], columns: _Columns, decimal_mark: str | None, conventions: Conventions
) -> Iterator[WrittenTerm]:
    """Yield the term in a row of a table's body, or nothing if the row is a total."""
    paulis = cells[columns.paulis]
    if paulis.lower() in ("total", "sum"):
        return
    if not paulis and not any(cells[column] for column in columns.qubits):
        raise InputError("the Paulis are missing. Fill them in")
    if not cells[columns.coefficient]:
        raise InputError(f"{excerpt(paulis or 'I')} {EMPTY_COEFFICIENT}")
    for column in columns.imaginary:
        if cells[column]:
            # Parsing the imaginary part as a term refuses it unless it is rounding error.
            imaginary_part = _with_decimal_point(cells[column], decimal_mark)
            list(parse_line(f"{imaginary_part}j I", conventions, in_file=True))
    if columns.qubits:
        paulis = attach_qubits(paulis, cells[columns.qubits[0]])
    coefficient = _with_decimal_point(cells[columns.coefficient], decimal_mark)
    yield from parse_line(f"{paulis}, {coefficient}", conventions, in_file=True)


def attach_qubits(letters: str, qubits: str) -> str:
    """Pair letters with qubits as in a sparse list: ``ZX`` and ``[0, 2]`` give ``Z0 X2``."""
    indices = re.findall(r"-?\d+", qubits)
    is_identity = not indices and not letters.strip("I")
    if len(indices) != len(letters) and not is_identity:
        raise InputError(f"{excerpt(letters)} does not have a letter for each of {excerpt(qubits)}")
    factors = [letter + index for letter, index in zip(letters, indices, strict=False)]
    return " ".join(factors) or "I"


def _choose_columns(
    headings: Sequence[str], body: Sequence[Sequence[str]], *, has_header: bool
) -> _Columns:
    """Work out what each column holds, by its heading or else by the look of its cells.

    Args:
        headings: The heading of each column, which is "" if it has none.
        body: The cells of each row of terms.
        has_header: Whether any row stands above the body.
    """

    def headed(pattern: re.Pattern[str], candidates: Sequence[int]) -> list[int]:
        """Return the candidates whose heading matches, or only the preferred ones among them."""
        matching = [column for column in candidates if pattern.search(headings[column])]
        preferred = [
            column for column in matching if _PREFERRED_HEADING.fullmatch(headings[column])
        ]
        return preferred or matching

    first_cells = body[0]
    all_columns = range(len(first_cells))
    qubits = headed(_QUBITS_HEADING, all_columns)
    imaginary = headed(IMAGINARY_HEADING, all_columns)
    like_paulis = _matching_columns(_PAULIS, first_cells)
    paulis = headed(_PAULI_HEADING, like_paulis) or like_paulis
    unassigned = [column for column in all_columns if column not in (*qubits, *imaginary, *paulis)]
    coefficients = headed(COEFFICIENT_HEADING, unassigned)
    if not coefficients:
        coefficients = _unheaded_coefficients(body, unassigned)
        may_start_with_index = headed(_INDEX_HEADING, coefficients[:1]) == [0]
        if may_start_with_index and first_cells[0].isdigit():
            # Without a header or a decimal point, 0,5,XIZ may as well have a decimal comma.
            has_decimal_point = any("." in cell for cells in body for cell in cells[1:])
            if has_header or (has_decimal_point and len(coefficients) > 1):
                coefficients = coefficients[1:]
    if len(paulis) != 1 or len(coefficients) != 1 or len(qubits) > 1:
        raise InputError(
            "it is not clear which cell is the coefficient and which the Paulis, or a decimal "
            "comma is left unquoted. Head one column 'coefficient' and one 'pauli'"
        )
    return _Columns(paulis[0], coefficients[0], qubits, imaginary)


def _unheaded_coefficients(body: Sequence[Sequence[str]], candidates: Sequence[int]) -> list[int]:
    """Return the candidate columns that may hold the coefficient, judging by their cells.

    The first row may have left its coefficient empty, so a gap there counts too if a later row has
    a number in that column.
    """
    first_cells = body[0]
    numbers = [column for column in _matching_columns(_NUMBER, first_cells) if column in candidates]
    gaps = [column for column in candidates if not first_cells[column]]
    # Neither an index nor a gap after the coefficient, such as an empty note, is a rival to it.
    has_index = all(re.fullmatch(r"\d*", cells[0]) for cells in body)
    start = 1 if has_index else 0
    first_number = next((column for column in numbers if column >= start), len(first_cells))
    rival_gaps = [
        column
        for column in gaps
        if start <= column < first_number
        and any(column < len(cells) and _NUMBER.fullmatch(cells[column]) for cells in body)
    ]
    return sorted(numbers + rival_gaps) or gaps[:1]


def _infer_decimal_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark that numbers show: ``"point"``, ``"comma"``, or None if in doubt.

    A number shows the last mark in it, except that 1,234 and 1.234 show none. If no number has a
    comma, the mark is a point.
    """
    marks = set()
    for cell in cells:
        if not _AMBIGUOUS_NUMBER.fullmatch(cell):
            marks.update(re.findall("[.,]", cell)[-1:])
    if marks == {","}:
        return "comma"
    if marks == {"."} or not any("," in cell for cell in cells):
        return "point"
    return None


def _with_decimal_point(cell: str, decimal_mark: str | None) -> str:
    """Rewrite a number with a decimal point and no thousands separator.

    Args:
        cell: The number as it was written.
        decimal_mark: The table's decimal mark, ``"point"`` or ``"comma"``. If it is None, a number
            with a comma is refused.
    """
    mark, other_mark = (",", ".") if decimal_mark == "comma" else (".", ",")
    grouped = _GROUPED_NUMBER.fullmatch(cell)
    if grouped and decimal_mark and mark not in grouped["whole"]:
        cell = re.sub("[.,' ]", "", grouped["whole"]) + grouped["fraction"]
    if other_mark in cell:
        raise InputError(
            f"{excerpt(cell)} may have a decimal comma or a thousands separator. Settle that with "
            "--decimal comma or --decimal point"
        )
    return cell.replace(",", ".")
