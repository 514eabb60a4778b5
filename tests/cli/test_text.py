"""Both kinds of text file give the same result however they were saved."""

import codecs
import gzip

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable

from qiskit_cluster.cli.readers import read_circuit, read_observable
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

SAVED = {
    "utf-8": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16-le with a mark": lambda text: codecs.BOM_UTF16_LE + text.encode("utf-16-le"),
    "utf-16-be with a mark": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-le": lambda text: text.encode("utf-16-le"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "mac roman": lambda text: text.encode("mac-roman"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: text.replace("\n", "\n \t\n\n").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "typographic minus": lambda text: text.replace("-", "\u2212").encode(),
    "end-of-file mark": lambda text: text.encode() + b"\x1a",
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_terms(write, save):
    path = write(save("# Énergie… à zéro\n-0.5 Z0 X2\n2 Y1 # für später\n"))
    expected = SparseObservable.from_list([("XIZ", -0.5), ("IYI", 2)]).simplify()
    assert read_observable(str(path), 3) == expected


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize(
    "head",
    [
        'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];',
        'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;',
    ],
    ids=["qasm2", "qasm3"],
)
def test_circuits(write, save, head):
    path = write(save(f"// État… à zéro\n{head}\nry(-0.5) q[1]; // für\ncx q[1], q[0];\n"))
    expected = QuantumCircuit(2)
    expected.ry(-0.5, 1)
    expected.cx(1, 0)
    assert read_circuit(path) == expected


def test_a_code_page_is_not_guessed_outside_comments(write):
    with pytest.raises(InputError, match=r"input\.txt, line 2: .*not UTF-8"):
        read_observable(str(write("Z0\n\u20130.5 Z1".encode("cp1252"))), 2)
    with pytest.raises(InputError, match=r"input\.txt, line 2: .*not UTF-8"):
        read_circuit(write("qreg q[1];\nU(\u20131,0,0) q;".encode("cp1252")))


def test_files_that_are_not_text(write, tmp_path):
    with pytest.raises(InputError, match="archive"):
        read_circuit(write(gzip.compress(b"qreg q[1];")))
    with pytest.raises(InputError, match="not a text file"):
        read_circuit(write(bytes(range(256))))
    with pytest.raises(InputError, match="Cannot read"):
        read_circuit(tmp_path)


def test_size_limit(write, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    assert read_circuit(write("qreg q[1];")).num_qubits == 1
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read_circuit(write("qreg q[10];"))
