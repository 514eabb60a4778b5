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


def sample(arguments: Namespace) -> str:
    """Count samples of the circuit's bit strings, or list the most likely ones."""
    if arguments.top and arguments.dry_run:
        raise InputError("--dry-run gives random bits, none more likely. Leave out --top.")
    circuit = _measured(load_circuit(arguments))
    with primitive_arguments(arguments) as keywords:
        sampler = qiskit_cluster.ClusterSampler(**keywords)
        if arguments.top:
            return _most_likely(sampler.distribution(circuit, shots=arguments.shots), arguments)
        shots = arguments.shots or DEFAULT_SHOTS
        result = wait_for(sampler.run([circuit], shots=shots, dry_run=arguments.dry_run))
    counts = dict(_counts(result, circuit))
    if arguments.json:
        return as_json({"counts": counts, **result.metadata})
    return as_text(((bits, str(count)) for bits, count in counts.items()), result.metadata)


def _most_likely(distribution: "Distribution", arguments: Namespace) -> str:
    """List the likeliest strings, with a standard error for each probability that is not exact."""
    probabilities = dict(distribution.most_likely(arguments.top))
    stds = {bits: distribution.std(bits) for bits in probabilities}
    if arguments.json:
        return as_json({"probabilities": probabilities, "stds": stds, **distribution.metadata})
    rows = (
        (bits, f"{probability:.6g}" + (f" +/- {stds[bits]:.2g}" if stds[bits] else ""))
        for bits, probability in probabilities.items()
    )
    return as_text(rows, distribution.metadata)


def _measured(circuit: QuantumCircuit) -> QuantumCircuit:
    """Give the circuit with measurements, and with each classical bit in a register."""
    if not _written(circuit):
        return circuit.measure_all(inplace=False)
    loose = [bit for bit in circuit.clbits if not circuit.find_bit(bit).registers]
    if not loose:
        return circuit
    # A sampler reports registers only, and OpenQASM 3's `bit b;` is in none.
    registers = circuit.cregs + [ClassicalRegister(bits=[bit]) for bit in loose]
    registers.sort(key=lambda register: [circuit.find_bit(bit).index for bit in register])
    measured = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.qregs, *registers)
    return measured.compose(circuit)


def _written(circuit: QuantumCircuit) -> set[Clbit]:
    """Find the classical bits that a measurement writes, at any depth."""
    written = set()
    for instruction in circuit.data:
        if instruction.name == "measure":
            written.update(instruction.clbits)
        elif instruction.clbits:
            operation = instruction.operation
            bodies = operation.blocks if instruction.is_control_flow() else [operation.definition]
            for body in filter(None, bodies):
                outer = dict(zip(body.clbits, instruction.clbits, strict=True))
                written.update(outer[bit] for bit in _written(body))
    return written


def _counts(result: PubResult, circuit: QuantumCircuit) -> list[tuple[str, float]]:
    """Count the strings over the registers that are written, most frequent first."""
    written = _written(circuit)
    registers = [register for register in circuit.cregs if not written.isdisjoint(register)]
    joined = BitArray.concatenate_bits([result.data[register.name] for register in registers])
    return sorted(joined.get_counts().items(), key=lambda item: (-item[1], item[0]))
