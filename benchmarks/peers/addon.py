"""qiskit-addon-cutting, in the steps of its automatic workflow."""

import time
from typing import Any

import numpy as np
import qiskit_addon_cutting as cutting
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_addon_cutting.qpd import TwoQubitQPDGate

from ..cases import Problem, load
from ..circuits import chain
from ..cut_cases import CASES, marked
from ..stopwatch import TimedSampler
from ..worker import Answer, timed
from ..workloads.catalogue import workloads
from . import pricing
from .replay import ReplaySampler


def _search(circuit: QuantumCircuit, max_qubits: int) -> tuple[QuantumCircuit, dict[str, Any]]:
    search = cutting.OptimizationParameters(seed=0)
    return cutting.find_cuts(circuit, search, cutting.DeviceConstraints(max_qubits))


def _mark(circuit: QuantumCircuit, max_qubits: int) -> QuantumCircuit:
    return _search(circuit, max_qubits)[0]


class _Experiment:
    """Every term of the decomposition with its exact coefficient, and equal shots for each."""

    def __init__(self, problem: Problem) -> None:
        self._weights = problem.observable.coeffs.real
        moved = cutting.cut_wires(_mark(problem.circuit, problem.max_qubits))
        paulis = cutting.expand_observables(problem.observable.paulis, problem.circuit, moved)
        parts = cutting.partition_problem(moved, observables=paulis)
        self._observables = parts.subobservables
        self.circuits, self.coefficients = cutting.generate_cutting_experiments(
            parts.subcircuits, parts.subobservables, num_samples=np.inf
        )

    def run(self, sampler: BaseSamplerV2, shots: int) -> tuple[float, dict[Any, Any]]:
        results = {
            label: sampler.run(circuits, shots=shots).result()
            for label, circuits in self.circuits.items()
        }
        terms = cutting.reconstruct_expectation_values(
            results, self.coefficients, self._observables
        )
        return float(np.dot(terms, self._weights)), results


def warm_up() -> None:
    problem = Problem("", chain(4, 1), 2, SparsePauliOp("ZZZZ"), 0)
    _Experiment(problem).run(TimedSampler(0), 8)
    workloads()


def find(folder: str, name: str) -> Answer:
    problem = load(folder, name)
    circuit = pricing.plain(problem.circuit)
    cut, seconds = timed(lambda: _mark(circuit, problem.max_qubits))
    wire_of = {qubit: wire for wire, qubit in enumerate(cut.qubits)}
    num_wires, links, ports, gammas = len(wire_of), [], [], []
    for step in cut:
        wires = [wire_of[qubit] for qubit in step.qubits]
        if step.name == "cut_wire":
            ports += [(wires[0], len(gammas)), (num_wires, len(gammas))]
            gammas.append(pricing.WIRE_GAMMA)
            wire_of[step.qubits[0]], num_wires = num_wires, num_wires + 1
        elif step.name == "qpd_2q":
            ports += [(wire, len(gammas)) for wire in wires]
            gammas.append(float(step.operation.basis.kappa))
        elif len(wires) == 2:
            links.append((wires[0], wires[1]))
    found = pricing.pieces(num_wires, links, ports)
    return {"seconds": seconds, "overhead": pricing.overhead(found, gammas, problem.max_qubits)}


def find_for_workload(name: str) -> Answer:
    """The cuts, and the sampling overhead by the addon's own measure."""
    workload = workloads()[name]
    circuit = pricing.plain(workload.circuit)
    (_, found), seconds = timed(lambda: _search(circuit, workload.max_qubits), repeats=1)
    overhead = float(found["sampling_overhead"])
    return {"seconds": seconds, "cuts": len(found["cuts"]), "overhead": overhead}


def errors(folder: str, name: str, levels: list[int], repeats: int) -> Answer:
    """For each number of shots per circuit: the shots of a run, and the errors of some runs."""
    problem = load(folder, name)
    experiment, sampler, points = _Experiment(problem), ReplaySampler(0), []
    for shots in levels:
        before = sampler.shots
        found = [experiment.run(sampler, shots)[0] - problem.exact for _ in range(repeats)]
        points.append({"shots": (sampler.shots - before) / repeats, "errors": found})
    return {"points": points}


def on_cut_case(name: str, repeats: int) -> Answer:
    """As :func:`errors`. Where the terms are too many, each run draws 200 of them anew."""
    build, pair = CASES[name]
    problem = build()
    if pair is None:
        found = _search(pricing.plain(problem.circuit), problem.max_qubits)[1]
        return {"overhead": float(found["sampling_overhead"])}
    circuit, paulis = marked(name, TwoQubitQPDGate.from_instruction), problem.observable.paulis
    is_whole = problem.circuit.num_qubits <= problem.max_qubits
    parts = cutting.partition_problem(circuit, "AAAA" if is_whole else "AAAABBBB", paulis)
    np.random.seed(0)
    sampler, levels = _Reseeded(0), [256] if is_whole else [1, 4]
    points = [{"shots": 0.0, "errors": []} for _ in levels]
    for run in range(repeats):
        if not (run and is_whole):
            circuits, weights = cutting.generate_cutting_experiments(
                parts.subcircuits, parts.subobservables, np.inf if is_whole else 200
            )
        for shots, point in zip(levels, points, strict=True):
            results = {key: sampler.run(own, shots=shots).result() for key, own in circuits.items()}
            terms = cutting.reconstruct_expectation_values(results, weights, parts.subobservables)
            point["errors"].append(np.dot(terms, problem.observable.coeffs.real) - problem.exact)
            point["shots"] += shots * sum(map(len, circuits.values())) / repeats
    return {"points": points}


def run_on_aer(folder: str, name: str, shots: int) -> Answer:
    """One whole run, for a Pauli string that acts on every fragment."""
    problem, sampler = load(folder, name), _Reseeded(0)
    start = time.perf_counter()
    experiment = _Experiment(problem)
    value, results = experiment.run(sampler, shots)
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "outside": seconds - sum(sampler.times),
        "shots": shots * sum(map(len, experiment.circuits.values())),
        "error": value - problem.exact,
        "std": _standard_error(experiment, results, shots) * abs(problem.observable.coeffs[0]),
    }


class _Reseeded(TimedSampler):
    """Keeps the fragments independent: a seeded Aer starts every job from the same seed."""

    def run(self, pubs: Any, *, shots: int | None = None) -> Any:
        self._seed = int(np.random.default_rng(len(self.times)).integers(2**31))
        return super().run(pubs, shots=shots)


def _standard_error(experiment: _Experiment, results: dict[Any, Any], shots: int) -> float:
    """The value is a sum of c * product of independent means m of +1 or -1.

    With u = m^2 - (1 - m^2) / (shots - 1), which is unbiased for the square of a true mean, the sum
    of c^2 (product of m^2 - product of u) is unbiased for the variance.
    """
    # Axes (fragment, term of the decomposition).
    squares = np.array(
        [
            [np.mean(1 - 2 * (pub.join_data().bitcount().astype(int) % 2)) ** 2 for pub in result]
            for result in results.values()
        ]
    )
    unbiased = squares - (1 - squares) / (shots - 1)
    weights = np.array([weight for weight, _ in experiment.coefficients])
    return float(np.sqrt(weights**2 @ (squares.prod(axis=0) - unbiased.prod(axis=0))))
