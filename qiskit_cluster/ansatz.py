"""The paper's hardware-efficient ansatz, with gates between parts in chosen layers only."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import accumulate, combinations, pairwise
from typing import Any, Literal

from qiskit.circuit import ParameterVector, QuantumCircuit

from .common.checks import is_count
from .errors import InputError

__all__ = ["clustered_ansatz"]


def clustered_ansatz(
    parts: Iterable[Iterable[int]] | Iterable[int],
    reps: int,
    *,
    linked_layers: Iterable[int] | None = None,
    entangler: Literal["cz", "cx"] = "cz",
    entanglement: Literal["linear", "reverse_linear", "full"] = "linear",
    parameter_prefix: str = "θ",
) -> QuantumCircuit:
    """Build ``U_D U_ent ... U_1 U_ent U_0`` with ``D = reps``, on ``(3 D + 2) n`` parameters.

    ``U_0`` is ``rx`` and then ``rz`` on every qubit, and each later ``U_i`` is ``rz rx rz``. The
    parameters run by layer, then by qubit, then in the order of the gates. They are Qiskit's
    angles, ``rz(θ) = exp(-i θ Z / 2)``. The paper writes ``exp(-i β Z)``, so ``θ = 2 β``.

    No cut is marked: ``ClusterEstimator`` finds them, and leaves out those it does not need.

    Args:
        parts: The qubits of each part, or the size of each. ``U_ent`` takes the qubits in the
            order in which they are listed here.
        reps: The number of entangling layers.
        linked_layers: The entangling layers, counted from 0, that keep their gates between parts.
            ``None`` means all of them.
        entangler: The two-qubit gate. The earlier qubit of a pair is the control.
        entanglement: ``"linear"`` joins neighbours in the order, ``"reverse_linear"`` does so from
            the last pair to the first, and ``"full"`` joins every pair. The paper's pruning study
            has ``"cx"`` and ``"full"``. With ``"cx"``, ``"reverse_linear"`` is the same unitary as
            ``"full"``, and far cheaper to cut.
        parameter_prefix: The name of the parameter vector.

    Returns:
        The circuit on all ``n`` qubits, with its parameters unbound.

    Raises:
        ClusterError: If ``parts`` has an empty part, or does not hold each qubit from 0 up exactly
            once, or if another argument is not one of the values described.

    Example:
        Join two parts of three qubits in the first of two layers only.

        >>> from qiskit_cluster.ansatz import clustered_ansatz
        >>> circuit = clustered_ansatz([3, 3], reps=2, linked_layers=[0])
        >>> circuit.num_qubits, circuit.num_parameters, circuit.count_ops()["cz"]
        (6, 48, 9)
    """
    part_of = _read_parts(parts)
    if not is_count(reps, 0):
        raise InputError(f"reps must be a whole number, 0 or more, not {reps!r}.")
    linked = _read_layers(linked_layers, reps)
    if entangler not in ("cz", "cx"):
        raise InputError(f"entangler must be 'cz' or 'cx', not {entangler!r}.")
    if entanglement not in ("linear", "reverse_linear", "full"):
        raise InputError(
            f"entanglement must be 'linear', 'reverse_linear' or 'full', not {entanglement!r}."
        )
    if not isinstance(parameter_prefix, str):
        raise InputError(f"parameter_prefix must be a string, not {parameter_prefix!r}.")

    pairs = list(combinations(part_of, 2) if entanglement == "full" else pairwise(part_of))
    if entanglement == "reverse_linear":
        pairs.reverse()
    circuit = QuantumCircuit(len(part_of), name="clustered_ansatz")
    angles = iter(ParameterVector(parameter_prefix, (3 * reps + 2) * len(part_of)))
    entangle = circuit.cz if entangler == "cz" else circuit.cx
    for qubit in circuit.qubits:
        circuit.rx(next(angles), qubit)
        circuit.rz(next(angles), qubit)
    for layer in range(reps):
        for control, target in pairs:
            if layer in linked or part_of[control] == part_of[target]:
                entangle(control, target)
        for qubit in circuit.qubits:
            circuit.rz(next(angles), qubit)
            circuit.rx(next(angles), qubit)
            circuit.rz(next(angles), qubit)
    return circuit


def _read_parts(parts: Any) -> dict[int, int]:
    """Check ``parts``, and return the part of each qubit, with the qubits in the order listed."""
    entries = list(parts) if isinstance(parts, Iterable) else []
    if all(is_count(size, 0) for size in entries):
        entries = [range(*ends) for ends in pairwise(accumulate(entries, initial=0))]
    qubit_lists = [list(part) if isinstance(part, Iterable) else [] for part in entries]
    if not qubit_lists or not all(
        part and all(is_count(qubit, 0) for qubit in part) for part in qubit_lists
    ):
        raise InputError(
            "parts must list the qubits of each part, as in [[0, 1, 2], [3, 4, 5]], or the size "
            f"of each, as in [3, 3], with no part empty. Got {parts!r}."
        )
    counts = Counter(int(qubit) for part in qubit_lists for qubit in part)
    repeated = [qubit for qubit, count in counts.items() if count > 1]
    if repeated:
        raise InputError(f"parts lists qubit {repeated[0]} more than once. List each qubit once.")
    missing = [qubit for qubit in range(len(counts)) if qubit not in counts]
    if missing:
        raise InputError(
            f"Qubit {missing[0]} is in no part. List every qubit from 0 to {max(counts)}."
        )
    return {int(qubit): number for number, part in enumerate(qubit_lists) for qubit in part}


def _read_layers(layers: Any, reps: int) -> set[int]:
    """Check ``linked_layers``, and return the layers that keep their gates between parts."""
    if layers is None:
        return set(range(reps))
    layer_list: list[Any] = list(layers) if isinstance(layers, Iterable) else [None]
    if not all(is_count(layer, 0) and layer < reps for layer in layer_list):
        raise InputError(
            f"linked_layers must be a list of layers, counted from 0 and below reps={reps}, or "
            f"None for all of them. Got {layers!r}."
        )
    return set(layer_list)
