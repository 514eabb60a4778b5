"""The ``sample`` command."""

from argparse import Namespace
from typing import TYPE_CHECKING

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.primitives import BitArray, PubResult

import qiskit_cluster
from qiskit_cluster.cli.inputs import load_circuit
from qiskit_cluster.cli.output import as_json, as_text
from qiskit_cluster.cli.running import primitive_arguments, wait_for
from qiskit_cluster.errors import InputError

if TYPE_CHECKING:
    from qiskit_cluster.results.distribution import Distribution

DEFAULT_SHOTS = 1024
"""The command takes as many samples by default as Qiskit's own samplers do."""


def sample(arguments: Namespace) -> str:
    """Sample the circuit, and return the text that lists its counts or its likeliest strings."""
    if arguments.top and arguments.dry_run:
        raise InputError("--dry-run gives random bits, none more likely. Leave out --top.")
    circuit = _prepare_for_sampling(load_circuit(arguments))
    with primitive_arguments(arguments) as keywords:
        sampler = qiskit_cluster.ClusterSampler(**keywords)
        if arguments.top:
            distribution = sampler.distribution(circuit, shots=arguments.shots)
            return _format_most_likely(distribution, arguments)
        shots = arguments.shots or DEFAULT_SHOTS
        result = wait_for(sampler.run([circuit], shots=shots, dry_run=arguments.dry_run))
    counts = dict(_counts(result, circuit))
    if arguments.json:
        return as_json({"counts": counts, **result.metadata})
    return as_text(((bits, str(count)) for bits, count in counts.items()), result.metadata)


def _format_most_likely(distribution: "Distribution", arguments: Namespace) -> str:
    """List the likeliest strings, with a standard error for each probability that is not exact."""
    probabilities = dict(distribution.most_likely(arguments.top))
    stds = {bits: distribution.std(bits) for bits in probabilities}
    if arguments.json:
        return as_json({"probabilities": probabilities, "stds": stds, **distribution.metadata})
    entries = []
    for bits, probability in probabilities.items():
        error_bar = f" +/- {stds[bits]:.2g}" if stds[bits] else ""
        entries.append((bits, f"{probability:.6g}{error_bar}"))
    return as_text(entries, distribution.metadata)


def _prepare_for_sampling(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit with each classical bit in a register, and measured if it was not.

    A circuit without any measurement gets one on every qubit.
    """
    if not _measured_clbits(circuit):
        return circuit.measure_all(inplace=False)
    loose_bits = [bit for bit in circuit.clbits if not circuit.find_bit(bit).registers]
    if not loose_bits:
        return circuit
    # A sampler reports registers only, and OpenQASM 3's `bit b;` is in none.
    registers = circuit.cregs + [ClassicalRegister(bits=[bit]) for bit in loose_bits]
    registers.sort(key=lambda register: [circuit.find_bit(bit).index for bit in register])
    measured = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.qregs, *registers)
    return measured.compose(circuit)


def _measured_clbits(circuit: QuantumCircuit) -> set[Clbit]:
    """Return the classical bits that a measurement writes, also inside blocks and definitions."""
    written = set()
    for instruction in circuit.data:
        if instruction.name == "measure":
            written.update(instruction.clbits)
        elif instruction.clbits:
            operation = instruction.operation
            bodies = operation.blocks if instruction.is_control_flow() else [operation.definition]
            for body in filter(None, bodies):
                outer_bits = dict(zip(body.clbits, instruction.clbits, strict=True))
                written.update(outer_bits[bit] for bit in _measured_clbits(body))
    return written


def _counts(result: PubResult, circuit: QuantumCircuit) -> list[tuple[str, float]]:
    """Return the count of each bit string, most frequent first, over the measured registers."""
    written = _measured_clbits(circuit)
    registers = [register for register in circuit.cregs if not written.isdisjoint(register)]
    joined = BitArray.concatenate_bits([result.data[register.name] for register in registers])
    return sorted(joined.get_counts().items(), key=lambda item: (-item[1], item[0]))
