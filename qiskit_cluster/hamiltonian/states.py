"""Turn the initial state into circuits that keep each party on its own qubits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Operation, QuantumCircuit

from ..errors import InputError
from .operators import check_one_per_party
from .parties import Parties, party_numbers

Mixture = list[tuple[float, QuantumCircuit]]
"""A mixed state, as the probability of each component and the circuit that prepares it."""

MAX_BRANCHES = 16
"""The most branches, or combinations of the parties' components, that each become a PUB.

Any device can run those. More of them are drawn within one dynamic circuit.
"""


def qubits_of_gates(state: Any, num_qubits: int) -> list[tuple[int, ...]]:
    """Return the qubits of each gate of an initial state, which must share a party.

    The list is empty unless the state is one circuit on all qubits.
    """
    if not isinstance(state, QuantumCircuit):
        return []
    _check_circuit(state, num_qubits, "initial_state")
    # With each qubit in a party of its own, every composite gate on several qubits is opened up.
    party_of = {qubit: qubit for qubit in range(num_qubits)}
    return [qubits for _, qubits in _operations(state, range(num_qubits), party_of)]


def read_state(state: Any, parties: Parties, named: bool, num_qubits: int) -> Mixture:
    """Check the initial state, and return it as a mixture of circuits on all qubits.

    Args:
        state: The argument ``initial_state`` of ``correlation``.
        parties: The qubits of each party.
        named: Whether the user named the parties, and so knows their order.
        num_qubits: The width of the Hamiltonian.

    Returns:
        At most ``MAX_BRANCHES`` branches, none of which has a gate between parties.
    """
    if state is None:
        return [(1.0, QuantumCircuit(num_qubits))]
    if isinstance(state, QuantumCircuit):
        return [(1.0, _product_circuit(state, parties, num_qubits))]
    if not isinstance(state, list | tuple):
        raise InputError(
            "initial_state must be None, a circuit on all qubits, or a list with a circuit or a "
            f"mixture for each party, not a {type(state).__name__}."
        )
    check_one_per_party(parties if named else None, state, "initial_state")
    mixtures = [
        _read_mixture(entry, len(party), f"The initial state of party {number}")
        for number, (entry, party) in enumerate(zip(state, parties, strict=True))
    ]
    if math.prod(map(len, mixtures)) > MAX_BRANCHES:
        circuit = QuantumCircuit(num_qubits)
        for number, (mixture, party) in enumerate(zip(mixtures, parties, strict=True)):
            _append_draw(circuit, mixture, party, f"component{number}")
        return [(1.0, circuit)]
    branches = []
    for components in product(*mixtures):
        circuit = QuantumCircuit(num_qubits)
        for (_, component), party in zip(components, parties, strict=True):
            circuit.compose(component, party, inplace=True)
        branches.append((math.prod(probability for probability, _ in components), circuit))
    return branches


@contextmanager
def explaining_mixtures() -> Iterator[None]:
    """Reword a device's refusal of conditional blocks, to say that the mixtures caused them."""
    try:
        yield
    except InputError as error:
        if "if_test" not in str(error):
            raise
        raise InputError(
            f"The mixtures in initial_state combine in more than {MAX_BRANCHES} ways, so each shot "
            "draws its own components with if_test blocks, which the device or its options rule "
            "out. Give fewer components, or use a backend with dynamic circuits and no twirling or "
            "dynamical decoupling. Nothing was submitted."
        ) from error


def _append_draw(
    circuit: QuantumCircuit, mixture: Mixture, party: Sequence[int], name: str
) -> None:
    """Append gates with which each shot draws a component of a mixture, and prepares it.

    The component's number is drawn bit by bit into a new register called ``name``, with a qubit of
    the party as the coin.
    """
    if len(mixture) == 1:
        circuit.compose(mixture[0][1], party, inplace=True)
        return
    probabilities = np.array([probability for probability, _ in mixture])
    coin = party[0]
    drawn = ClassicalRegister((len(mixture) - 1).bit_length(), name)
    circuit.add_register(drawn)
    for position, bit in enumerate(drawn):
        for lower_bits in range(2**position):
            # The components whose numbers end in these bits. The higher bits still read 0.
            remaining = probabilities[lower_bits :: 2**position]
            zero_amplitude = math.sqrt(remaining[::2].sum())
            one_amplitude = math.sqrt(remaining[1::2].sum())
            angle = 2 * math.atan2(one_amplitude, zero_amplitude)
            if not position:
                circuit.ry(angle, coin)
            elif angle:
                with circuit.if_test((drawn, lower_bits)):
                    circuit.ry(angle, coin)
        circuit.measure(coin, bit)
        with circuit.if_test((bit, 1)):
            circuit.x(coin)
    for number, (_, component) in enumerate(mixture):
        if component.data:
            with circuit.if_test((drawn, number)):
                circuit.compose(component, party, inplace=True)


def _read_mixture(entry: Any, width: int, name: str) -> Mixture:
    """Check one party's state, and return it as a normalised mixture with no zero weights."""
    if entry is None or isinstance(entry, QuantumCircuit):
        entry = [(1.0, QuantumCircuit(width) if entry is None else entry)]
    if not isinstance(entry, list | tuple) or not all(map(_is_component, entry)):
        raise InputError(
            f"{name} must be None, a circuit, or a mixture [(probability, circuit), ...]."
        )
    probabilities = [float(probability) for probability, _ in entry]
    total = sum(probabilities)
    if not (all(probability >= 0 for probability in probabilities) and abs(total - 1) <= 1e-6):
        raise InputError(
            f"{name} has the probabilities {probabilities}. Give ones that are 0 or more and sum "
            "to 1."
        )
    for _, circuit in entry:
        _check_circuit(circuit, width, name)
    one_party = (tuple(range(width)),)
    return [
        (float(probability) / total, _product_circuit(circuit, one_party, width))
        for probability, circuit in entry
        if probability
    ]


def _is_component(item: Any) -> bool:
    """Return whether an item is a pair ``(probability, circuit)``."""
    is_pair = isinstance(item, list | tuple) and len(item) == 2
    return is_pair and isinstance(item[0], Real) and isinstance(item[1], QuantumCircuit)


def _check_circuit(circuit: QuantumCircuit, width: int, name: str) -> None:
    """Refuse a circuit of another width, or with unbound parameters or classical data."""
    if circuit.num_qubits != width:
        raise InputError(f"{name} is on {circuit.num_qubits} qubits. Give a circuit on {width}.")
    if circuit.parameters:
        raise InputError(f"{name} has unbound parameters. Bind them with assign_parameters.")
    if circuit.num_vars or any(instruction.clbits for instruction in circuit.data):
        raise InputError(
            f"{name} measures or uses classical bits. Remove that, and give a mixed state as "
            "[(probability, circuit), ...] for its party."
        )


def _product_circuit(state: QuantumCircuit, parties: Parties, num_qubits: int) -> QuantumCircuit:
    """Copy a state's gates into a plain circuit, and refuse any gate between parties."""
    _check_circuit(state, num_qubits, "initial_state")
    circuit, party_of = QuantumCircuit(num_qubits), party_numbers(parties)
    for operation, qubits in _operations(state, range(num_qubits), party_of):
        if len({party_of[qubit] for qubit in qubits}) > 1:
            raise InputError(
                f"initial_state has a {operation.name} gate on the qubits {list(qubits)}, which "
                "are in different parties. Start from a product state, or put them in one party."
            )
        circuit.append(operation, qubits)
    return circuit


def _operations(
    circuit: QuantumCircuit, wires: Sequence[int], party_of: dict[int, int]
) -> Iterator[tuple[Operation, tuple[int, ...]]]:
    """Yield each operation and its qubits, with composite gates that span parties opened up.

    Args:
        circuit: The state, or the definition of one of its gates.
        wires: The Hamiltonian's qubit for each of the circuit's.
        party_of: The party of each of the Hamiltonian's qubits.
    """
    for instruction in circuit.data:
        qubits = tuple(wires[circuit.find_bit(bit).index] for bit in instruction.qubits)
        if instruction.name == "barrier" or not qubits:
            continue
        spans_parties = len({party_of[qubit] for qubit in qubits}) > 1
        body = None
        if spans_parties and not instruction.is_standard_gate():
            body = getattr(instruction.operation, "definition", None)
        if body is not None:
            yield from _operations(body, qubits, party_of)
        else:
            yield instruction.operation, qubits
