"""Run circuits through a backend's own ``run``, and read the shots from its result."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.result import Result
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from ..common.arrays import FloatArray
from . import makers
from .jobs import Unreadable

_SEED_RANGE = 2**31
"""Seeds stay below this, since some simulators take only seeds of 32 bits."""
_ONE_AT_A_TIME = threading.RLock()
"""Pass managers, and simulators such as Qiskit's own, keep the state of a run on themselves."""


class BoundRunner:
    """Submits circuits with bound parameters to one backend.

    Args:
        backend: Any backend that has a ``run`` of its own.
        is_seeded: Whether the run is to repeat. If not, a simulator picks its own seeds.

    Attributes:
        max_circuits: The most circuits that one job may have.
    """

    def __init__(self, backend: BackendV2, is_seeded: bool) -> None:
        self._backend = backend
        self._seed_option = makers.seed_option(backend) if is_seeded else None
        self.max_circuits = backend.max_circuits or np.inf
        if self._seed_option and not makers.runs_on_aer(backend):
            self.max_circuits = 1

    def bind(self, pubs: Sequence[tuple[QuantumCircuit, FloatArray]]) -> list[QuantumCircuit]:
        """Return a circuit that is ready to run for each row of some PUBs, in order.

        Args:
            pubs: Circuits, each with values that have the axes (row, parameter).
        """
        circuits = []
        for circuit, values in pubs:
            distinct_rows, positions = np.unique(values, axis=0, return_inverse=True)
            bound = [self.finish(circuit.assign_parameters(row)) for row in distinct_rows]
            circuits += [bound[position] for position in positions.ravel()]
        return circuits

    def finish(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Apply the maker's own last transpiler passes, and put the final measurements last.

        AQT's passes bring angles into the range of its gates, and so need them bound. IQM's add the
        moves to and from a resonator. Several makers refuse any gate after the first measurement.
        """
        if self._makers_passes is not None:
            with _ONE_AT_A_TIME:
                circuit = self._makers_passes.run(_measuring_last(circuit, with_barrier=True))
        return _measuring_last(circuit, with_barrier=False)

    def run(self, circuits: Sequence[QuantumCircuit], seed: int, **options: Any) -> Any:
        """Submit one job, and return it without waiting."""
        if self._seed_option:
            options[self._seed_option] = seed % _SEED_RANGE
        with _ONE_AT_A_TIME:
            return self._backend.run(list(circuits), **options)

    @cached_property
    def _makers_passes(self) -> PassManager | None:
        """The backend's own translation and scheduling stages, unless it has none or is IBM's."""
        backend = self._backend
        stages = [
            stage
            for stage in ("translation", "scheduling")
            if hasattr(backend, f"get_{stage}_stage_plugin")
        ]
        if not stages or makers.belongs_to_runtime(backend):
            return None
        if backend.target.build_coupling_map():
            # The circuit is on the device's qubits already, but those passes may expect a layout.
            stages.insert(0, "layout")
        preset = generate_preset_pass_manager(1, backend=backend, layout_method="trivial")
        return sum((getattr(preset, stage) or PassManager() for stage in stages), PassManager())


def _measuring_last(circuit: QuantumCircuit, with_barrier: bool) -> QuantumCircuit:
    """Return the circuit without its barriers, and with its final measurements after all else.

    Args:
        circuit: The circuit to reorder.
        with_barrier: Whether one new barrier goes before the final measurements.
    """
    body, final_measurements = [], []
    used_later: set[Any] = set()
    for step in reversed(circuit.data):
        bits = (*step.qubits, *step.clbits)
        if step.name == "measure" and used_later.isdisjoint(bits):
            final_measurements.append(step)
        elif step.name == "barrier":
            continue
        else:
            body.append(step)
        used_later.update(bits)
    result = circuit.copy_empty_like()
    result.global_phase = 0  # No shot shows it, and some makers warn of it.
    for step in reversed(body):
        result._append(step)
    if with_barrier:
        result.barrier([qubit for qubit in circuit.qubits if qubit in used_later])
    for step in reversed(final_measurements):
        result._append(step)
    return result


def read_counts(result: Result, number: int, num_clbits: int, shots: int) -> dict[int, int]:
    """Return how often each outcome came up in one circuit of a job. Clbit 0 is the lowest bit.

    Counts are read and never memory, which some backends lack and others write in their own way.

    Args:
        result: The result of the job.
        number: The position of the circuit in the job.
        num_clbits: The fewest bits that an outcome must have.
        shots: The number of shots that were asked for.

    Raises:
        Unreadable: If the result does not hold every shot and every clbit.
    """
    if number >= len(result.results) or result.results[number] is None:
        raise Unreadable(f"the result has nothing for circuit {number}")
    counts: dict[int, int] = {}
    for key, count in result.get_counts(number).items():
        digits = key.replace(" ", "")
        is_hexadecimal = digits.startswith("0x")
        if not is_hexadecimal and len(digits) < num_clbits:
            raise Unreadable(f"an outcome has {len(digits)} bits, and its circuit has {num_clbits}")
        counts[int(digits, 16 if is_hexadecimal else 2)] = int(count)
    if sum(counts.values()) < shots:
        raise Unreadable(
            f"a circuit got {sum(counts.values())} of its {shots} shots. Turn off any option of "
            "the backend that discards shots, such as heralding"
        )
    return counts


def packed_shots(counts: Sequence[Mapping[int, int]], num_clbits: int) -> np.ndarray:
    """Return the counts of some rows as a ``BitArray`` holds shots, with axes (row, shot, byte).

    Equal outcomes stand together, so the order of the shots means nothing. Code that pairs shots of
    different circuits shuffles them first.

    Raises:
        Unreadable: If the rows have different numbers of shots.
    """
    num_bytes = -(-num_clbits // 8)
    rows = []
    for row_counts in counts:
        data = b"".join((outcome % 256**num_bytes).to_bytes(num_bytes) for outcome in row_counts)
        outcomes = np.frombuffer(data, np.uint8).reshape(-1, num_bytes)
        rows.append(np.repeat(outcomes, list(row_counts.values()), axis=0))
    if len({len(row) for row in rows}) > 1:
        raise Unreadable("the circuits of one job got different numbers of shots")
    return np.stack(rows)


class BackendWithMemory:
    """Stands in for the backend of a ``BackendSamplerV2`` during one job.

    That sampler reads only each shot's memory, and takes a result without any for all zeros. This
    object writes the memory from the counts. It also applies the maker's passes and the job's seed.
    """

    def __init__(self, backend: BackendV2, runner: BoundRunner, seed: int) -> None:
        self._backend, self._runner = backend, runner
        self._rng = np.random.default_rng(seed)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """The real backend's class, since the sampler checks that it has a ``BackendV2``."""
        return type(self._backend)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)

    def run(self, circuits: Sequence[QuantumCircuit], *, shots: int, **options: Any) -> Any:
        """Submit circuits without asking for memory, and return a job whose result has it."""
        for name in ("memory", "seed_simulator"):
            options.pop(name, None)
        finished = [self._runner.finish(circuit) for circuit in circuits]
        seed = int(self._rng.integers(_SEED_RANGE))
        job = self._runner.run(finished, seed, shots=shots, **options)
        return _JobWithMemory(job, [circuit.num_clbits for circuit in circuits], shots)


class _JobWithMemory:
    """Wraps a backend's job, to add the memory of each shot to its result."""

    def __init__(self, job: Any, num_clbits: Sequence[int], shots: int) -> None:
        self._job, self._num_clbits, self._shots = job, num_clbits, shots

    def result(self) -> Result:
        """Wait for the job, and return its result with memory that is written from the counts."""
        result = self._job.result()
        for number, num_clbits in enumerate(self._num_clbits):
            counts = read_counts(result, number, num_clbits, self._shots)
            memory = [hex(outcome) for outcome, count in counts.items() for _ in range(count)]
            result.results[number].data.memory = memory
        return result
