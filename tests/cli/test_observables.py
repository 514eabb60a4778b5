import contextlib
import random
import re

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_cluster.cli.readers import read_observable
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError


def labels(argument, num_qubits=3, **settled):
    observable = read_observable(str(argument), num_qubits, **{"qubit_zero": "right"} | settled)
    return dict(SparsePauliOp.from_sparse_observable(observable).to_list())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("XYZ", {"XYZ": 1}),
        ("ixz", {"IXZ": 1}),
        ("-Z0", {"IIZ": -1}),
        ("0.5 Z0 Z2 - X1", {"ZIZ": 0.5, "IXI": -1}),
        ("0.5*z0*y2+-2x1", {"YIZ": 0.5, "IXI": -2}),
        ("Z0X1 * -0.5 + Z_2 * 2", {"IXZ": -0.5, "ZII": 2}),
        ("1e3 Z0 -1E-3Z1", {"IIZ": 1000, "IZI": -0.001}),
        ("(0.5+0j) ZII - (-2-0j)*IIX", {"ZII": 0.5, "IIX": 2}),
        ("-0.5+0.j Z0", {"IIZ": -0.5}),
        ("(0.5) [Z0] + (2) * X1 + Y2 * (3)", {"IIZ": 0.5, "IXI": 2, "YII": 3}),
        ("Z0 - 2", {"IIZ": 1, "III": -2}),
        ("1.5 I + Z0 + Z0 I1", {"III": 1.5, "IIZ": 2}),
        ("Z0 0.25", {"IIZ": 0.25}),
        ("\u22120.5\xa0X(0) @ Z(2)", {"ZIX": -0.5}),
    ],
)
def test_sums(text, expected):
    assert labels(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "-0.5 XIZ\n2 IYI",
        "XIZ -0.5\nIYI 2",
        "Z0 X2\t-0.5\nY1\t2",
        "z0 x2,-0.5\ny1,2",
        "-0.5;XIZ;;\n;;;\n2;IYI;;",
        "XIZ: (-0.5+0j)\nIYI: (2+0j)",
        'sep=,\n"Pauli","Coefficient"\n"XIZ","-0.5"\n"IYI","2"',
        "# energy\nweight\tterm\n-5e-1\tX2 Z0\n+2.\tY1",
        "pauli\n- 0.5 * XIZ // first\n+ 2 * IYI",
        "XIZ\n(-0.5+0j)\nIYI\n(2+0j)",
        "# coefficients first\n-0.5\nXIZ\n\n+2\nIYI\n",
        'pauli\n"X2 Z0"\n-5e-1 # first\n"Y1"\n2',
        ",XIZ,-0.5,\n1,IYI,2,0.01",
        "(XIZ, -0.5)\n(Y1, 2)",
        "(label, coefficient)\n('XIZ', (-0.5+0j)),\n('IYI', (2+0j)),",
        "(-0.5, 'Z0 X2')\n(2, 'Y1')",
        '["XIZ", -0.5]\n["IYI", 2]',
        "(np.str_('XIZ'), np.complex128(-0.5+0j))\n('IYI', np.float64(2.0))",
        "('ZX', [0, 2], -0.5)\n('Y', [1], 2)",
        '{"pauli": "XIZ", "coefficient": -0.5}\n{"pauli": "IYI", "coefficient": 2}',
        "(-0.5+0j) [Z0 X2] +\n0 [] +\n(2+0j) [Y1]",
    ],
)
def test_files(write, text):
    assert labels(write(text)) == {"XIZ": -0.5, "IYI": 2}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("0,5 Z0", "decimal comma"),
        ("ZZZ;-0,5", "decimal comma"),
        ('"1,000.5","ZZZ"', "decimal comma"),
        ("ZZZ,(1.5)", "spreadsheet's negative"),
        ("(1.5)\tZZZ", "spreadsheet's negative"),
        ("1 000 Z0", "more than one number"),
        ("1.000.5 Z0", "cannot read"),
        ("ZZZ 0.5 XXX 0.3", "more than one number"),
        ("ZZZ 0.5 -0.3", "not a term"),
        ("Z0 X0", "qubit 0 appears twice"),
        ("Z3", "qubits 0 to 2"),
        ("Z" + "9" * 5000, "out of range"),
        ("Z1e3", "cannot read"),
        ("Z0.5", "cannot read"),
        ("ZZ", "width 2, but the circuit has 3"),
        ("Z Z Z", "neither one label"),
        ("Z0,Z1", "a product or a list"),
        ("1e3", "has no Paulis"),
        ("ZZZ,", "empty coefficient"),
        (",ZZZ", "empty coefficient"),
        ("#REF!,ZZZ", "cannot read"),
        ("nan Z0", "NaN or infinite"),
        ("ZZZ,-inf", "NaN or infinite"),
        ("1e999 Z0", "infinity"),
        ("(0.5+0.1j) Z0", "not Hermitian"),
        ("2j Z0", "not Hermitian"),
        ("0.5i Z0", "not Hermitian"),
        ("-iXY", "not Hermitian"),
        ("2*(Z0+Z1)", "Multiply sums out"),
        ("Z0 -", "missing"),
        ("pauli,coefficient", "cannot read"),
        ("__import__('os').getcwd()", "cannot read"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_file_the_line_and_the_cause(write, line, cause):
    with pytest.raises(InputError, match=rf"input\.txt, line 3: .*{cause}"):
        labels(write(f"Z0\r\n\r\n{line}\r\nZ1"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Z0 -2", "ambiguous"),
        ("Z0 2", "ambiguous"),
        ("Z0,1", "ambiguous"),
        ("Z0 +", "missing"),
        ("", "no terms"),
        ("Z0 - Z0", "zero"),
        ("1e308 Z0 + 1e308 Z0", "infinity"),
        ("hamiltonian", "Nor is it the name of a file"),
    ],
)
def test_refusals_on_the_command_line(text, cause):
    with pytest.raises(InputError, match=cause):
        labels(text)


def test_constants_on_lines_of_a_sum_are_not_coefficients(write):
    assert labels(write("Z0\n+ 2\nZ1\n- 5")) == {"IIZ": 1, "IZI": 1, "III": -3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ZZZ\n0.5", "line 2: .*on the line of its Paulis"),
        ("2\nZZZ\n0.5\nXXX\n0.25", "line 5: .*take turns"),
        ("ZZZ\n0.5\nXXX\n0.25\nYYY\nIIZ\n2", "line 5: .*take turns"),
        ("ZZZ\n0.5\nXXX\n0.25\n2\nYYY", "line 5: .*take turns"),
        ("Z0\n0.5\nZ1\n- 2", "line 2: .*has no Paulis"),
        ("Z0\n0.5\n+ Z1\n2", "line 2: .*has no Paulis"),
        ("ZZZ\n0.5\nXXX\n1,250", "line 3: .*decimal comma"),
        ("ZZZ\n0.5\nXXX\n,25", "line 3: .*decimal comma"),
        ("ZZZ\n0.5\nXXX\n(0.25)", "line 3: .*spreadsheet's negative"),
        ("ZZZ\n0.5\nXXX\n(0.25+1j)", "line 3: .*not Hermitian"),
        ("(ZZZ, 0.5)\n(XXX, 0,5)", "line 2: "),
        ("(ZZZ, 0.5)\n(XXX, np.sqrt(2))", "line 2: "),
        ("('ZZZ', 0.5)\n('XXX',)", "line 2: .*empty coefficient"),
    ],
)
def test_pairs_that_may_mean_something_else_are_refused(write, text, cause):
    with pytest.raises(InputError, match=rf"input\.txt, {cause}"):
        labels(write(text))


@pytest.mark.parametrize("separator", [",", ";", "\t", " | "])
@pytest.mark.parametrize("empty_row", range(2))
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("pauli,coefficient", "{label},{value}"),
        ("pauli,coefficient,note", "{label},{value},field"),
        ("note,coefficient,pauli", "field,{value},{label}"),
        ("pauli,coefficient,error", "{label},{value},0.01"),
        ("# no header", "{label},{value},field"),
        ("# no header", "{index},{label},{value},field"),
    ],
)
def test_an_empty_coefficient_is_named(write, separator, empty_row, header, row):
    rows = [
        row.format(index=index, label=label, value="" if index == empty_row else 0.5)
        for index, label in enumerate(["ZZZ", "XXX"])
    ]
    cause = f"line {empty_row + 2}: .*{['ZZZ', 'XXX'][empty_row]}.* has an empty coefficient"
    with pytest.raises(InputError, match=cause):
        labels(write("\n".join([header, *rows]).replace(",", separator)))


@pytest.mark.parametrize("text", ["ZZZ,,0.01\nXXX,0.5,0.02", "pauli,coeff,error\nZZZ,,0.01"])
def test_a_number_beside_an_empty_coefficient_does_not_replace_it(write, text):
    with pytest.raises(InputError, match=r"not clear|empty coefficient"):
        labels(write(text))


def test_a_mistyped_first_term_is_not_a_header(write):
    with pytest.raises(InputError, match="line 1: cannot read 'ZQZ'"):
        labels(write("ZQZ\nXXX"))


def test_a_mistyped_file_name(write, tmp_path):
    write("Z0", "terms.txt")
    with pytest.raises(InputError, match=r"no file .*trems\.txt\. Did you mean .*terms\.txt"):
        labels(tmp_path / "trems.txt")


def test_a_file_named_like_a_label(write, tmp_path, monkeypatch):
    write("Z0", "xyz")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="both an observable and a file"):
        labels("xyz")
    assert labels("./xyz") == {"IIZ": 1}


@pytest.mark.parametrize("separator", ["\n", " + "])
def test_limit_on_terms(write, monkeypatch, separator):
    monkeypatch.setattr(limits, "TERMS", 4)
    assert labels(write(separator.join(["Z0"] * 4))) == {"IIZ": 4}
    for count in (5, 50):
        with pytest.raises(InputError, match="limit of 4 terms"):
            labels(write(separator.join(["Z0"] * count)))


def random_terms(rng, width):
    chosen = {"".join(rng.choices("IXYZ", k=width)) for _ in range(rng.randint(1, 6))}
    return {label: rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 6) for label in sorted(chosen)}


def spell(rng, label, value, *, as_row):
    factors = [f"{pauli}{qubit}" for qubit, pauli in enumerate(label[::-1]) if pauli != "I"]
    rng.shuffle(factors)
    paulis = rng.choice([label, rng.choice([" ", "", "*", " * "]).join(factors) or "I"])
    paulis = rng.choice([paulis, paulis.lower()])
    number = rng.choice([repr(value), f"{value:+.17e}", str(complex(value)), f"{value}+0j"])
    if not as_row:
        return rng.choice([f"+ {number} {paulis}", f"+{number}*{paulis}", f"+ {paulis} * {number}"])
    return rng.choice([" ", "\t", ",", " ; "]).join(rng.sample([number, paulis], 2))


@pytest.mark.parametrize("seed", range(4))
def test_every_spelling_gives_the_same_terms(write, seed):
    rng = random.Random(seed)
    for _ in range(100):
        width = rng.randint(1, 12)
        terms = random_terms(rng, width)
        rows = "\n".join(spell(rng, *term, as_row=True) for term in terms.items())
        assert labels(write(rows), width) == terms, rows
        total = " ".join(spell(rng, *term, as_row=False) for term in terms.items())
        assert labels(total, width) == terms, total


@pytest.mark.parametrize("layout", ["{0}\n{1}", "{1}\n{0}", "({0!r}, {1})", "({1}, {0}),"])
def test_pairs_give_the_operator_that_was_written(write, layout):
    rng = random.Random(0)
    for _ in range(50):
        width = rng.randint(1, 12)
        terms = random_terms(rng, width) | {"I" * width: -1.5, "Z" * width: 3}
        lines = [layout.format(x, rng.choice([y, complex(y)])) for x, y in terms.items()]
        assert labels(write("\n".join(lines)), width) == terms, lines


@pytest.mark.parametrize("seed", range(4))
def test_a_decimal_comma_is_never_misread(write, seed):
    rng = random.Random(seed)
    for _ in range(100):
        term = next(iter(random_terms(rng, 4).items()))
        text = spell(rng, *term, as_row=rng.random() < 0.5).replace(".", ",")
        with contextlib.suppress(InputError):
            assert labels(write(text), 4) == dict([term]), text


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_refused_or_gives_a_hermitian_observable(write, seed):
    rng = random.Random(seed)
    pieces = [*'XYZIxi012.ej+-*,;()[] \t\n#_"\u2212\u0663', "Z0", "X1", " ", "0.5", "nan", "1e400"]
    accepted = 0
    for _ in range(500):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 6)))
        try:
            values = np.array(list(labels(write(text), 2).values()))
        except InputError as error:
            assert re.search(r"input\.txt(, line \d+:| has| is)", str(error))
        else:
            accepted += 1
            assert np.isfinite(values).all() and not values.imag.any(), text
    assert accepted
