"""The transpiler pass that finds cuts."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target, TransformationPass
from scipy import sparse

from ..common.cache import Cache
from ..common.checks import check_max_qubits
from ..compilation.compiler import Compiler
from ..compilation.signal import Sent, as_sent
from ..compilation.templates import Blueprint, Template
from ..errors import InputError
from ..options import ClusterOptions
from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from ..planning.constraints import Constraints, Demand
from ..planning.long_range import with_long_range_cuts
from ..planning.planner import make_plan
from ..planning.quotes import quoted
from ..planning.search import Search
from ..program.unrolling.tabulated import Table
from ..program.unrolling.unroll import unroll
from .marks import write_marks

_ANY_TERM = Demand(sparse.csr_array(np.ones((1, 1))), np.array([1 / 64]), ClusterOptions.max_shots)
"""At the primitives' default precision."""


class FindCuts(TransformationPass):
    """Marks where to cut a circuit so that it runs on ``max_qubits`` qubits.

    The output equals the input and has the same width. It holds ``CutWire`` and ``CutGate``
    instructions, which the primitives honour, and its other gates are unrolled to two qubits at
    most. A circuit that needs no further cuts is returned as it is. Run it after any optimisation.

    Args:
        max_qubits: The width of the widest fragment.
        reuse_qubits: Count on a reset to free the qubit of a wire that has ended. The primitive
            then needs the same option.
        cut_long_range: A device's target. The gates that it would have to route are marked too,
            where that should lower the error of a term on all qubits.
    """

    def __init__(
        self, max_qubits: int, *, reuse_qubits: bool = False, cut_long_range: Target | None = None
    ) -> None:
        super().__init__()
        check_max_qubits(max_qubits)
        self._constraints = Constraints(max_qubits, max_qubits, reuse=reuse_qubits)
        if not isinstance(cut_long_range, Target | None):
            raise InputError("FindCuts must know the device: give cut_long_range=backend.target.")
        self._target = cut_long_range

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        search = Search(unroll(dag), lambda _: None, Table(), Cache(32))
        modes, target = [self._constraints], self._target
        choice, search = make_plan(search, modes, None)
        if target is not None:
            compiler = Compiler(target, "the device", frozenset(), False)

            @cache
            def send(plan: CutCircuit) -> list[Sent]:
                sent = []
                for fragment in plan.fragments:
                    blueprint = Blueprint(fragment)
                    circuit = compiler.transpile(blueprint.circuit, self._constraints.max_qubits)
                    sent.append(as_sent(fragment, Template(blueprint, circuit), target))
                return sent

            def plan(own: Search) -> tuple[Plan, Search]:
                found, own = make_plan(own, [replace(modes[0], tie_ends=True)], None)
                return quoted(found, _ANY_TERM), own

            choice, search = with_long_range_cuts(plan(search), plan, _ANY_TERM, target, send, ())
        if all(cut.op.mark.by_hand for cut in choice.cut_circuit.cuts):
            return dag
        return circuit_to_dag(
            write_marks(dag, search.circuit, choice.cut_circuit), copy_operations=False
        )
