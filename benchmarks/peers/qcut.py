"""QCut, in the steps of its README."""

import math
import re
from typing import Any

import numpy as np
import QCut
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit_aer.primitives import SamplerV2

from ..cases import load
from ..circuits import chain
from ..cut_cases import CASES, marked
from ..worker import Answer, timed
from . import pricing
from .replay import ReplaySampler

_PORT = re.compile(r"(?:Meas|Init|cut\w+_[ct])_(\d+)")


def _split(circuit: QuantumCircuit, max_qubits: int, partitions: int) -> Any:
    # By default it samples a decomposition of over 1,000 terms, an error that shots do not reduce.
    options = QCut.CutOptions(
        finder_max_qubits=max_qubits, finder_num_partitions=partitions, expansion="exact"
    )
    return QCut.find_cuts(circuit, options=options)


def warm_up() -> None:
    _split(chain(4, 1), 2, 2)


def find(folder: str, name: str, partitions: int) -> Answer:
    problem = load(folder, name)
    circuit = pricing.plain(problem.circuit)
    split, seconds = timed(lambda: _split(circuit, problem.max_qubits, partitions))
    found = [piece for part in split.subcircuits for piece in _pieces(part)]
    if max(width for width, _ in found) > problem.max_qubits:
        return {"failure": "too wide"}
    gammas = [_gamma(location) for location in split.cut_locations]
    return {"seconds": seconds, "overhead": pricing.overhead(found, gammas, problem.max_qubits)}


def _pieces(part: QuantumCircuit) -> list[pricing.Piece]:
    links, ports = [], []
    for step in part:
        wires = [part.find_bit(qubit).index for qubit in step.qubits]
        if port := _PORT.fullmatch(step.name):
            ports.append((wires[0], int(port[1])))
        elif len(wires) == 2:
            links.append((wires[0], wires[1]))
    return pricing.pieces(part.num_qubits, links, ports)


def _gamma(location: Any) -> float:
    if not hasattr(location, "gate_name"):
        return pricing.WIRE_GAMMA
    return pricing.gate_gamma(location.gate or get_standard_gate_name_mapping()[location.gate_name])


def errors(folder: str, name: str, levels: list[int], repeats: int) -> Answer:
    """For each number of shots per circuit: the shots of a run, and the errors of some runs."""
    problem = load(folder, name)
    partitions = math.ceil(problem.circuit.num_qubits / problem.max_qubits)
    split = _split(problem.circuit, problem.max_qubits, partitions)
    experiment = QCut.get_experiment_circuits(split, problem.observable)
    sampler, points = ReplaySampler(1), []
    for shots in levels:
        before = sampler.shots
        runs = (QCut.run_experiments(experiment, shots, sampler) for _ in range(repeats))
        found = [float(QCut.estimate_expectation_values(run)) - problem.exact for run in runs]
        points.append({"shots": (sampler.shots - before) / repeats, "errors": found})
    return {"points": points}


def on_cut_case(name: str, repeats: int) -> Answer:
    """As :func:`errors`, with joint cuts on. Where the terms are too many, each run draws 200."""
    build, pair = CASES[name]
    problem = build()
    if pair is None:
        split = _split(pricing.plain(problem.circuit), problem.max_qubits, 2)
        return {"overhead": math.prod(map(_gamma, split.cut_locations)) ** 2}
    circuit = marked(name, lambda gate: QCut.cutGate(gate, 0, 1)["instruction"])
    levels = [256] if problem.circuit.num_qubits <= problem.max_qubits else [1, 4]
    points = [{"shots": 0.0, "errors": []} for _ in levels]
    for seed in range(repeats):
        options = QCut.CutOptions(joint_rotation_cuts=True, num_samples=200, seed=seed)
        split = QCut.get_locations_and_subcircuits(circuit, options=options)
        experiment = QCut.get_experiment_circuits(split, problem.observable)
        for shots, point in zip(levels, points, strict=True):
            run = QCut.run_experiments(experiment, shots, sampler := _Counting(seed=seed))
            point["errors"].append(float(QCut.estimate_expectation_values(run)) - problem.exact)
            point["shots"] += sampler.shots / repeats
    return {"points": points}


class _Counting(SamplerV2):
    """Also gives each job a stream of its own."""

    shots = 0

    def run(self, pubs: Any, *, shots: int) -> Any:
        self.shots += shots * len(pubs)
        seed = int(np.random.default_rng([self.seed, self.shots]).integers(2**31))
        return SamplerV2(seed=seed).run(pubs, shots=shots)
