"""Files as other tools write them.

Those in data/ were written by Braket, Cirq, OpenFermion, pandas, PennyLane and pytket. The states
beside the circuits are from each tool's own simulator, with qubit 0 as the most significant.
"""

import contextlib
import json
import random
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import library
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, Statevector

from qiskit_cluster.cli.readers import read_circuit, read_observable
from qiskit_cluster.errors import InputError

from ..circuits import CASES, ROOT, estimate
from .test_observables import labels

CIRCUITS, OBSERVABLES = (ROOT / "tests" / "data" / name for name in ("circuits", "observables"))
STATES = json.loads((CIRCUITS / "states.json").read_text())
TERMS = {"IIIZ": 0.5, "IIYX": -0.25, "XZZI": 0.75, "IIII": 1.5}
OPERATOR = SparsePauliOp.from_list(TERMS.items())
ROWS = "".join(f"{label},{value}\n" for label, value in TERMS.items())
TEXTS = [
    str(OPERATOR),
    str(OPERATOR.to_list()),
    str(OPERATOR.to_sparse_list()),
    str(SparseObservable(OPERATOR)),
    str(dict(zip(TERMS, OPERATOR.coeffs, strict=True))),
    json.dumps(TERMS, indent=1),
    json.dumps({"name": "H", "num_qubits": 4, "terms": list(TERMS.items())}),
    json.dumps({"paulis": list(TERMS), "coeffs": list(TERMS.values())}),
    json.dumps([{"label": k, "real": v, "imag": 0.0} for k, v in TERMS.items()]),
    json.dumps([{"label": k, "coeff": {"real": v, "imag": 0}} for k, v in TERMS.items()]),
    json.dumps({"Z0": 0.5, "X0 Y1": "(-0.25+0j)", "Z1 Z2 X3": 0.75, "": 1.5}),
    json.dumps([{"pauli": k, "coefficient": v, f"note {k}": None} for k, v in TERMS.items()]),
    json.dumps([{"label": "Z", "pauli": k, "weight": 2, "coeff": v} for k, v in TERMS.items()]),
    f"Energy of H2 at 0.74,\n,\npauli,coeff\n,Ha\n{ROWS}Total,2.5",
    "term;weight;error\n" + ROWS.replace(",", ";").replace(".", ",").replace("\n", ";0,01\n"),
    ROWS.replace(",", "\t").replace(".", ","),
    "pauli,coeff,notes\n" + ROWS.replace("\n", ',"see #3,\nbelow"\n'),
    "| Pauli | Value |\n|---|---|\n" + "".join(f"| {k} | {v} |\n" for k, v in TERMS.items()),
]


@pytest.mark.parametrize("name", STATES)
def test_circuits_give_their_tools_states(name):
    circuit = read_circuit(CIRCUITS / name).remove_final_measurements(inplace=False)
    plain = QuantumCircuit(3)
    for step in circuit.data:
        own = step.operation.body if step.name == "box" else step.operation
        plain.compose(own, [circuit.find_bit(qubit).index for qubit in step.qubits], inplace=True)
    overlap = np.vdot(np.dot(STATES[name], [1, 1j]), Statevector(plain).reverse_qargs().data)
    assert abs(overlap) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("head", "condition", "holds"),
    [
        ('OPENQASM 2.0; include "qelib1.inc";', "c[1]==1", True),
        ('OPENQASM 2.0; include "hqslib1.inc";', "c[0]==1", False),
        ('OPENQASM 2.0; include "hqslib1.inc";', "c>=2", True),
        ('OPENQASM 3.0; include "stdgates.inc";', "c!=0", True),
        ('OPENQASM 3.0; include "stdgates.inc";', "c!=0 && c[0]!=0", False),
        ("OPENQASM 3.0;", "c<2 || !c[0]", True),
    ],
)
def test_conditions(write, head, condition, holds):
    text = f"{head} qreg q[3]; creg c[2]; x q[1]; measure q[0] -> c[0]; measure q[1] -> c[1];"
    circuit = read_circuit(write(f"{text} if({condition}) x q[2];"))
    assert estimate(circuit, "ZII", 3).data.evs == pytest.approx(1 - 2 * holds)


def test_noise_in_a_braket_program_is_not_dropped(write):
    with pytest.raises(InputError, match=r"line 3: .*noise"):
        read_circuit(write("OPENQASM 3.0;\nqubit[1] q;\n#pragma braket noise bit_flip(0.1) q[0]\n"))


def _exportable(seed):
    rng = np.random.default_rng(seed)
    circuit = random_circuit(4, 4, max_operands=4, seed=seed)
    extra = [
        library.QFTGate(3),
        library.efficient_su2(3, reps=1),
        library.zz_feature_map(3, reps=1),
        library.MCXGate(3, ctrl_state=2),
        library.PauliEvolutionGate(SparsePauliOp(["XYZ", "ZZI"]), 1 / 3),
        library.UnitaryGate(Operator(random_circuit(2, 3, seed=seed))),
        library.UGate(0.5, 1 / np.pi, 2 * np.pi / 3).control(2, annotated=False),
    ][seed % 7]
    circuit.compose(extra, rng.permutation(4)[: extra.num_qubits].tolist(), inplace=True)
    return transpile(circuit, basis_gates=["u", "cz"]) if seed % 3 == 0 else circuit


@pytest.mark.parametrize("seed", range(21))
def test_what_qiskit_exports_is_the_same_circuit_again(write, seed):
    circuit = _exportable(seed)
    values = np.random.default_rng(seed).uniform(-1, 1, circuit.num_parameters)
    bound = circuit.assign_parameters(values)
    assert Operator(read_circuit(write(qasm2.dumps(bound)))).equiv(bound)
    read = read_circuit(write(qasm3.dumps(circuit)))
    names = [own.name.replace("[", "_").replace("]", "_") for own in circuit.parameters]
    by_name = {f"_{name}": value for name, value in zip(names, values, strict=True)}
    assert Operator(read.assign_parameters(by_name)).equiv(bound)


@pytest.mark.parametrize("seed", range(6))
def test_dynamic_circuits_are_read_as_qiskit_reads_them(write, seed):
    text = qasm3.dumps(random_circuit(3, 6, conditional=True, reset=True, measure=True, seed=seed))
    theirs, ours = qasm3.loads(text), read_circuit(write(text))
    values = [estimate(own, ["ZXI", "IZY", "ZZZ"], 3).data.evs for own in (theirs, ours)]
    assert ours.size() == theirs.size() and values[0] == pytest.approx(values[1])


@pytest.mark.filterwarnings("ignore:.*three decimals")
@pytest.mark.parametrize("path", sorted(OBSERVABLES.iterdir()), ids=lambda path: path.name)
def test_observables(path):
    assert labels(path, 4) == TERMS


@pytest.mark.parametrize("text", TEXTS, ids=range(len(TEXTS)))
def test_prints_json_and_tables(write, text):
    assert labels(write(text), 4) == TERMS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pauli;coeff\nZZ;1,234\nXX;2", "line 2: .*--decimal comma"),
        ("pauli;coeff\nZZ;0,5\nXX;0.25", "--decimal comma"),
        ("pauli,coeff\nZZ,0,5\nXX,1", "line 2: .*too many cells"),
        ("0,5,ZZ\n1,5,XX", "not clear"),
        ("pauli,a,b\nZZ,0.1,0.2", "not clear"),
        ("pauli,coeff,note\nZQ,0.5,first term\nZZ,1,b", "line 2: cannot read 'ZQ'"),
        ("pauli,coeff,note\nZZ,0.5,a\nXX,,b", "line 3: .*missing"),
        ("0.5 Z0\nXX,1,a note", "line 1: .*above the table"),
        ("pauli,real,imag\nZZ,0.5,0.1", "not Hermitian"),
        ('["ZZ", "XX"]', "term 1: .*not Paulis with a coefficient"),
        ('[{"pauli": "ZZ", "error": 1}, {"pauli": "XX", "coeff": 2}]', "term 1: .*empty coeff"),
        ('[{"pauli": "ZZ", "coeff": 1}, {"pauli": "XX", "coeff": null}]', "term 2: .*empty coeff"),
        ('[{"pauli": "ZZ", "coeff": 1}, {"coeff": 2}]', "term 2: the Paulis are missing"),
        ('[{"pauli": "ZZ", "re": 1}, {"pauli": "XX", "re": 1, "im": 2}]', "not Hermitian"),
        ('[{"pauli": "ZZ", "weight": 2, "value": 0.5}]', "not clear"),
        ('{"ZZ": null}', "not a number"),
        ('{"ZZ": NaN}', "NaN"),
        ("[('ZZ', open('x', 'w').write('x'))]", "never run"),
        ("[" * 100_000, "not a list of terms"),
        ('{"offset": 2, "terms": [["ZZ", 1]]}', "'offset' may be a term"),
        (str(SparsePauliOp(["ZZ"] * 1001)), "left terms out"),
        ("0.5*Z(q(0, 1))", "has no number"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(write, text, cause):
    with pytest.raises(InputError, match=rf"input\.txt.*{cause}"):
        labels(write(text), 2)


@pytest.mark.parametrize(
    ("cells", "decimal", "expected"),
    [
        ("1,234 2", "comma", 1.234),
        ("1,234 2", "point", 1234),
        ("1.234 2", "comma", 1234),
        ("1.234 0,5", None, 1234),
        ("1,234 0,5", None, 1.234),
        ("1,234.5 2", None, 1234.5),
    ],
)
def test_decimal_marks(write, cells, decimal, expected):
    text = "pauli;coeff\nZZ;{}\nXX;{}".format(*cells.split())
    assert labels(write(text), 2, decimal=decimal)["ZZ"] == expected


def test_the_order_of_a_files_labels_is_said_and_can_be_settled(run, write):
    circuit = write('include "qelib1.inc"; qreg q[2]; x q[0];', "flip.qasm")
    given = ("estimate", circuit, "--max-qubits", 2, "--json", "--observable")
    unsettled = run(*given, terms := write('{"IZ": 1}'))
    assert unsettled.json["evs"] == -1 and "--qubit-zero" in unsettled.err
    left = run(*given, terms, "--qubit-zero", "left")
    assert (left.json["evs"], left.err) == (1, "")
    known = run(*given, write(str(SparsePauliOp("IZ"))))
    assert (known.json["evs"], known.err) == (-1, "")


def test_cirqs_qubits_are_those_that_its_circuit_lists(run, write):
    text = 'OPENQASM 2.0; include "qelib1.inc";\n// Qubits: [q(1), q(0, 3)]\nqreg q[2]; x q[0];'
    given = ("estimate", write(text, "cirq.qasm"), "--max-qubits", 2, "--json", "--observable")
    assert run(*given, "2*Z(q(1))+Z(q(0, 3))").json["evs"] == pytest.approx(-1)
    assert "does not list" in run(*given, "Z(q(0))").message


@pytest.mark.parametrize("seed", range(3))
def test_damaged_files_are_read_or_refused_and_never_crash(write, seed):
    rng, pieces = random.Random(seed), [*"()[]{},;:'\"\n-.0 XI*@#|", "null", "1e400", "q(", ""]
    readers = [
        (lambda path: read_observable(str(path), 4), 400, [*TEXTS, *_texts(OBSERVABLES, "*")]),
        (read_circuit, 20, _texts(CIRCUITS, "[cp]*.qasm") + _texts(CIRCUITS, "*verbatim*")),
    ]
    for read, count, texts in readers:
        refused = 0
        for text in rng.choices(texts, k=count):
            start = rng.randrange(len(text))
            path = write(text[:start] + rng.choice(pieces) + text[start + rng.randrange(9) :])
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
                refused += 1
                read(path)
                refused -= 1
        assert refused > count / 4


def _texts(folder, pattern):
    return [path.read_text() for path in sorted(folder.glob(pattern))]


def test_the_shared_samples(run):
    if not (folder := CASES.with_name("inputs")).is_dir():
        pytest.skip("it needs ../shared/inputs")
    for terms in [*folder.glob("terms_*"), *folder.with_name("failing").glob("terms_*")]:
        given = (folder / "four_qubits.qasm", "--max-qubits", 4, "--json", "--observable", terms)
        assert run("estimate", *given).json["evs"] == pytest.approx(1.841555, abs=1e-6)
    wanted = [f"--observable={own}" for own in ("Z0", "Z3", "X0 Y1", "Z1 Z2 X3")]
    for name, values in json.loads((folder / "values.json").read_text()).items():
        found = run("estimate", folder / name, "--max-qubits", 4, "--json", *wanted).json["evs"]
        assert found == pytest.approx(values, abs=2e-6), name
