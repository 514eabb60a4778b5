"""The transpiler passes that find cuts."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass, TransformationPass

from ..errors import InputError
from ..options import is_count
from ..plan.plan import Plan
from ..planning.cached import Planner, TermsOf
from ..planning.constraints import Constraints
from ..program.unrolling.tabulated import Table
from ..program.unrolling.unroll import unroll
from .marks import write_marks


def check_max_qubits(max_qubits: object) -> None:
    if not is_count(max_qubits):
        raise InputError(
            "max_qubits is the width of the widest fragment, a whole number above 0, not "
            f"{max_qubits!r}."
        )


class PlanCuts(AnalysisPass):
    """Plans a circuit, with the arguments of :meth:`~qiskit_cluster.planning.cached.Planner.plan`.

    Sets the properties ``unrolled``, ``plan`` and ``angles``. The primitives plan through it.
    """

    def __init__(
        self,
        planner: Planner,
        terms: TermsOf,
        choices: Sequence[Constraints],
        table: Table | None = None,
    ) -> None:
        super().__init__()
        self._planner, self._table = planner, table or Table()
        self._arguments = terms, choices, self._table

    def run(self, dag: DAGCircuit) -> None:
        properties = self.property_set
        properties["unrolled"] = unrolled = unroll(dag, self._table)
        properties["plan"], properties["angles"] = self._planner.plan(unrolled, *self._arguments)


class FindCuts(TransformationPass):
    """Marks where to cut a circuit so that it runs on ``max_qubits`` qubits.

    The output equals the input and has the same width. It holds ``CutWire`` and ``CutGate``
    instructions, which the primitives honour, and its gates are unrolled to two qubits at most. A
    circuit that needs no further cuts is returned as it is. Run this after any optimisation.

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
        analysis = PlanCuts(Planner(), lambda _: None, [self._constraints])
        analysis.run(dag)
        plan: Plan = analysis.property_set["plan"]
        if not any(cut.op.mark < 0 or (cut.is_wire and cut.op.index >= 0) for cut in plan.cuts):
            return dag
        marked: QuantumCircuit = write_marks(dag, analysis.property_set["unrolled"], plan)
        return circuit_to_dag(marked, copy_operations=False)
