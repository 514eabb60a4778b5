"""The transpiler pass that finds cuts."""

from __future__ import annotations

from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass

from ..common.cache import Cache
from ..common.checks import check_max_qubits
from ..planning.constraints import Constraints
from ..planning.planner import make_plan
from ..planning.search import Search
from ..program.unrolling.tabulated import Table
from ..program.unrolling.unroll import unroll
from .marks import write_marks


class FindCuts(TransformationPass):
    """Marks where to cut a circuit so that it runs on ``max_qubits`` qubits.

    The output equals the input and has the same width. It holds ``CutWire`` and ``CutGate``
    instructions, which the primitives honour, and its other gates are unrolled to two qubits at
    most. A circuit that needs no further cuts is returned as it is. Run it after any optimisation.

    Args:
        max_qubits: The width of the widest fragment.
        reuse_qubits: Count on a reset to free the qubit of a wire that has ended. The primitive
            then needs the same option.
    """

    def __init__(self, max_qubits: int, *, reuse_qubits: bool = False) -> None:
        super().__init__()
        check_max_qubits(max_qubits)
        self._constraints = Constraints(max_qubits, max_qubits, reuse=reuse_qubits)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        search = Search(unroll(dag), lambda _: None, Table(), Cache(32))
        choice, search = make_plan(search, [self._constraints], None)
        if all(cut.op.mark.by_hand for cut in choice.plan.cuts):
            return dag
        return circuit_to_dag(write_marks(dag, search.circuit, choice.plan), copy_operations=False)
