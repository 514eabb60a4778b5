"""A proven bound on what leaving out the gates across the edge of a window does to a term.

Follow the term O backwards through the windowed circuit, keeping ``c[q, P] >= |[O, P_q]| / 2`` for
each wire and Pauli, in operator norm and capped at 1. Outside the window it is 0.

* A gate g inside the window gives ``[g* O g, P] = g* [O, g P g*] g``. Write ``g P g*`` as
  ``sum(r[Q, R] Q_a R_b)``. Since ``[O, Q R] = [O, Q] R + Q [O, R]``, the new ``c[P]`` is at most
  ``sum(|sum_R r[Q, R] R| c[a, Q]) + sum(|sum_Q r[Q, R] Q| c[b, R])``.
* A gate from a inside to b outside is replaced by its nearest one-qubit gate L on a. What is left
  out is ``L* g = sum(Q_a B_Q)``, which moves O by ``|[O, L* g]| <= 2 sum(|B_Q| c[a, Q])``. That is
  *charged* to b. For a ZZ rotation by t, it is ``2 |sin(t/2)| c[a, Z]``.

Put the gates back one at a time, the earliest first. Each moves the value by at most its charge,
whatever the state, so the charges add up to a bound on the bias. Nothing here knows any value.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ...common.arrays import ComplexArray, FloatArray, IntArray
from ...common.gates import kron, nearest_unitary, reverse_qubits
from ...common.letters import BASIS_BITS, PAULIS, Z
from ...common.progress import ticking
from ...program.ops import CutOp, Measure, Op, Rotation, Unitary
from ...program.symmetries import PAULIS_ON_PAIR
from ...program.terms import Term

_PRODUCTS = np.array([[kron(a, b) for b in PAULIS] for a in PAULIS])
"""The two-qubit Paulis, with axes (Pauli on the first wire, on the second, row, column)."""
_TERMS_PER_PASS = 48
"""Neighbouring terms share gates, but a pass with more would mostly work outside their windows."""
_LAYER_WORK = 400
"""The fixed cost of a layer, in units of one gate on one term, about 0.1 microseconds."""
_ROUNDING = 1e-14
"""Smaller entries of a gate's table are errors of its matrix, as they are for exact cones."""
_WHOLE, _ALONE, _CHARGES = slice(0, 6), slice(6, 12), slice(12, 14)
"""The three blocks of rows of a gate's table, which multiplies the six values of c on its wires.

They give the new c if both wires are inside the window, the new c if only one is, and what each
wire then charges to the other.
"""


def angle_bounds(angles: FloatArray) -> FloatArray:
    """Return the largest ``|cos t|``, ``|sin t|`` and ``|sin(t/2)|`` of each unbound angle t.

    Args:
        angles: The values of the angles, with axes (parameter set, slot).

    Returns:
        The largest values over the parameter sets, with axes (slot, function).
    """
    return abs(np.array([np.cos(angles), np.sin(angles), np.sin(angles / 2)])).max(axis=1).T


def local_part(matrix: ComplexArray, side: int) -> ComplexArray:
    """Return the one-qubit gate nearest to what a two-qubit gate does on one of its wires.

    Args:
        matrix: The two-qubit gate.
        side: 0 for the gate's first wire, or 1 for its second.

    Returns:
        A unitary, with its global phase fixed so that equal gates have equal matrices.
    """
    tensor = (reverse_qubits(matrix) if side else matrix).reshape(2, 2, 2, 2)
    vectors, _, _ = np.linalg.svd(tensor.transpose(1, 3, 0, 2).reshape(4, 4))
    gate = nearest_unitary(vectors[:, 0].reshape(2, 2))
    # The first row of a unitary has an entry above 0.6, and no common gate is near that value.
    return gate * np.exp(-1j * np.angle(gate[0, int(abs(gate[0, 0]) < 0.6)]))


class BiasBounds:
    """A function that bounds the bias of terms in windows of one circuit.

    Args:
        ops: The circuit's operations, none of which may have a condition.
        num_wires: The number of the circuit's wires.
        angles: The bounds on the unbound angles, as :func:`angle_bounds` gives them.

    Attributes:
        work: The work done by all calls so far, in gates times terms.
    """

    def __init__(self, ops: Sequence[Op], num_wires: int, angles: FloatArray) -> None:
        self._num_wires = num_wires
        self.work = 0
        depth = [0] * num_wires
        gates = []
        table_numbers: dict[object, int] = {}
        tables: list[FloatArray] = []
        for op in reversed(ops):
            if isinstance(op, CutOp):
                continue
            key = op.matrix.tobytes() if isinstance(op, Unitary) else (op.code, op.operands())
            number = table_numbers.setdefault((key, len(op.wires)), len(table_numbers))
            if number == len(tables):
                tables.append(_table(op, angles))
            a, b = op.wires[0], op.wires[-1]
            depth[a] = depth[b] = 1 + max(depth[a], depth[b])
            # A one-qubit gate is paired with a spare wire.
            gates.append((depth[a], a, num_wires if a == b else b, number))
        # For each gate: its layer counted from the end, its two wires, and the number of its table.
        self._gates = np.array(sorted(gates), dtype=int).reshape(-1, 4)
        self._tables = np.array(tables).reshape(-1, 14, 6)
        self._tables[self._tables < _ROUNDING] = 0

    def __call__(
        self, terms: Sequence[Term], windows: Sequence[Collection[int]]
    ) -> tuple[FloatArray, IntArray]:
        """Bound the bias of each term in its window.

        Args:
            terms: The terms, on the circuit's wires.
            windows: The wires that are kept for each term.

        Returns:
            Each term's bound, and for each term the wire outside its window that is charged most.
        """
        bounds = np.zeros(len(terms))
        most_charged = np.zeros(len(terms), dtype=int)
        for start in ticking(range(0, len(terms), _TERMS_PER_PASS)):
            span = slice(start, start + _TERMS_PER_PASS)
            charges = self._charges(terms[span], windows[span])
            # Rounded, so that equal charges stay equal, and with them equal windows.
            shares = (charges / (charges.max(axis=0) + 1e-300)).round(9)
            bounds[span] = charges.sum(axis=0)
            most_charged[span] = shares.argmax(axis=0)
        return np.minimum(bounds, 2), most_charged

    def _charges(self, terms: Sequence[Term], windows: Sequence[Collection[int]]) -> FloatArray:
        """Return what is charged to each wire outside the windows, with axes (wire, term)."""
        inside = np.zeros((self._num_wires + 1, len(terms)), dtype=bool)
        # The module's c, with axes (wire, Pauli, term).
        clash = np.zeros((len(inside), 3, len(terms)))
        charges = np.zeros(inside.shape)
        for number, (term, window) in enumerate(zip(terms, windows, strict=True)):
            inside[list(window), number] = True
            for wire, letter in term:
                clash[wire, :, number] = 1 if letter <= BASIS_BITS else 0.5
                clash[wire, (letter & BASIS_BITS) - 1, number] = 0
        gates = self._gates[np.isin(self._gates[:, 1:3], inside.nonzero()[0]).any(axis=1)]
        inside[-1] = True
        for layer in np.split(gates, np.flatnonzero(np.diff(gates[:, 0])) + 1):
            pairs = layer[:, 1:3]
            new = self._tables[layer[:, 3]] @ clash[pairs].reshape(len(layer), 6, len(terms))
            whole = inside[pairs].all(axis=1, keepdims=True)
            after = np.minimum(np.where(whole, new[:, _WHOLE], new[:, _ALONE]), 1)
            clash[pairs] = after.reshape(len(layer), 2, 3, len(terms))
            charges[pairs[:, ::-1]] += new[:, _CHARGES] * ~whole
            self.work += _LAYER_WORK + len(layer) * len(terms)
        return charges[:-1]


def _table(op: Op, angles: FloatArray) -> FloatArray:
    """Return the matrix that takes c back through an operation. ``_WHOLE`` describes its rows."""
    table = np.zeros((14, 6))
    if isinstance(op, Rotation):
        cos, sin, half = angles[op.slot]
        across = np.arange(1, 4) != op.axis
        turn = np.where(np.outer(across, across), sin + (cos - sin) * np.eye(3), np.eye(3))
        table[:3, :3] = turn
        if len(op.wires) == 2:
            table[_WHOLE] = np.kron(np.eye(2), turn)
            table[_WHOLE] += np.kron(1 - np.eye(2), sin * np.outer(across, ~across))
            table[_ALONE], table[_CHARGES] = np.eye(6), np.kron(np.eye(2), 2 * half * ~across)
    elif isinstance(op, Unitary) and len(op.wires) == 1:
        table[:3, :3] = _turn(op.matrix)
    elif isinstance(op, Unitary):
        images = op.matrix @ PAULIS_ON_PAIR.reshape(6, 4, 4) @ op.matrix.conj().T
        # The module's |r|, with axes (Pauli on either wire, Q, R).
        r = abs(np.einsum("pij,qrji->pqr", images, _PRODUCTS)) / 4
        table[_WHOLE, :3] = r[:, 1:, 0] + np.linalg.norm(r[:, 1:, 1:], axis=2)
        table[_WHOLE, 3:] = r[:, 0, 1:] + np.linalg.norm(r[:, 1:, 1:], axis=1)
        for side, matrix in enumerate((op.matrix, reverse_qubits(op.matrix))):
            local = local_part(op.matrix, side)
            left_out = (kron(local.conj().T, PAULIS[0]) @ matrix).reshape(2, 2, 2, 2)
            # The module's |B_Q|, for each Pauli Q.
            norms = np.linalg.norm(np.einsum("qji,aibj->qab", PAULIS[1:], left_out) / 2, 2, (1, 2))
            turn = _turn(local)
            on_side = slice(3 * side, 3 * side + 3)
            table[_ALONE][on_side, on_side] = turn
            table[_CHARGES][side, on_side] = 2 * norms @ turn
    elif isinstance(op, Measure):
        # A measurement dephases. A reset, whose table is all zeros, leaves the identity.
        table[:3, :3] = np.diag(np.arange(1, 4) != Z)
    return table


def _turn(matrix: ComplexArray) -> FloatArray:
    """Return the magnitudes in a one-qubit gate's rotation matrix, with axes (Pauli, image)."""
    return abs(np.einsum("pij,qji->pq", matrix @ PAULIS[1:] @ matrix.conj().T, PAULIS[1:])) / 2
