"""The quick OpenQASM 3 parser agrees with the reference one, on trees and on errors."""

import gc
import random
import re

import openqasm3
import pytest
from antlr4 import PredictionMode
from antlr4.error.Errors import InputMismatchException, ParseCancellationException
from openqasm3.parser import QASM3ParsingError, qasm3Parser
from qiskit import qasm3

from qiskit_cluster.cli.readers import read_circuit
from qiskit_cluster.cli.readers.qasm3_syntax import GrammarError, parse_program
from qiskit_cluster.errors import InputError

from .test_circuits import QASM3

STATEMENTS = [
    "rx(3*pi/8) q[0];",
    "U(-pi/2, pi*0.25, 2**-3**2*4 - 1 - 2) q[-1];",
    "rz(((1+2)*(3-pi))/4) q[1:-1:0];",
    "gate g(a, b) x, y {\n rx(a*b/2) x;\n cx x, y;\n}",
    "c[0] = measure q[0];",
    "measure q -> c;",
    "if (c[0]) if (!c[1] && c == 1) x q; else y q;",
    "if (c == 1) {\n x $0;\n} else if (c[1]) {\n gphase(pi);\n}",
    "for int i in [0:2] {\n rx(i*pi) q;\n}",
    "ctrl(2) @ inv @ pow(0.5) @ x q[0], q[1], q[2];",
    "let a = q[0:1] ++ q[{1, 2}];",
    "box[1ns] { delay[10ns] q; }",
]
PROGRAM = QASM3 + "\n".join(STATEMENTS)


def test_the_tree_is_that_of_the_reference_parser():
    assert parse_program(PROGRAM) == openqasm3.parse(PROGRAM)
    assert gc.isenabled()


def test_full_prediction_takes_over_where_the_quick_one_fails(monkeypatch):
    expected, expression = openqasm3.parse(PROGRAM), qasm3Parser.expression

    def only_with_full_prediction(parser, *arguments):
        if parser._interp.predictionMode == PredictionMode.SLL:
            raise ParseCancellationException(InputMismatchException(parser))
        return expression(parser, *arguments)

    monkeypatch.setattr(qasm3Parser, "expression", only_with_full_prediction)
    assert parse_program(PROGRAM) == expected


@pytest.mark.parametrize("seed", range(3))
def test_damaged_programs_fare_as_with_the_reference_parser(capsys, seed):
    rng, refused = random.Random(seed), 0
    for _ in range(40):
        text = "\n".join(rng.sample(STATEMENTS, 2))
        start = rng.randrange(len(text))
        text = text[:start] + rng.choice([*"(){}[];,*?", " else ", ""]) + text[start + 1 :]
        try:
            expected = openqasm3.parse(text)
        except QASM3ParsingError as error:
            refused += 1
            printed = re.match(r"line (\d+):\d+ (.*)", capsys.readouterr().err)
            with pytest.raises((GrammarError, QASM3ParsingError)) as raised:
                parse_program(text)
            if printed:
                assert raised.value.args == (int(printed[1]), f"syntax error: {printed[2]}")
            elif error.__cause__:
                assert raised.value.args[0] == error.__cause__.args[0].offendingToken.line
            else:
                assert raised.value.args == error.args
        else:
            assert parse_program(text) == expected
        assert capsys.readouterr().err == ""
    assert refused > 20


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (QASM3 + "gate g a {\nx a;\nrx(3*) a;\n}", "line 4: syntax error: no viable alternative"),
        (QASM3 + "gate g a {\nx a;\n", "line 4: syntax error at '<EOF>'"),
        (QASM3 + "gate g(t) {\nrx(t) a;\n}", r"line 2: syntax error at '\{'"),
        (QASM3 + "x q[0];\n?", "line 3: syntax error: token recognition error"),
        (QASM3 + "x q[0];\nOPENQASM 3.0;", "line 3: syntax error at 'OPENQASM'"),
        (QASM3 + "\n#pragma braket unitary([[0, 1], [1, 0]]) q[0\n", "line 3: syntax error"),
        ("OPENQASM 3.99; qubit q;", "line 1: .*unsupported version '3.99'"),
    ],
    ids=lambda value: value[-20:],
)
def test_syntax_errors_name_their_line(write, capfd, text, cause):
    with pytest.raises(InputError, match=cause):
        read_circuit(write(text))
    assert capfd.readouterr().err == ""


def test_branches_are_built_as_qiskit_builds_them(write):
    text = QASM3 + (
        "bit[2] c; c[0] = measure q[0];"
        "if (c[0]) { let a = q[1:2]; x a; } else { let a = q[0:1]; if (c == 2) y a; else z a; }"
        "let a = q[0:2]; h a;"
    )
    assert read_circuit(write(text)) == qasm3.loads(text)
