"""The Hamiltonian of the paper's figure: square grids in a chain, with weak links between them."""

from qiskit.quantum_info import SparsePauliOp


def grid_chain(
    side: int, num_grids: int = 4, *, field: float = 0.7, link: float = 0.05
) -> tuple[SparsePauliOp, list[list[int]]]:
    """An Ising model in a transverse field, and its parties.

    Neighbours in a grid have the coupling 1. As in the figure, the top two rows of neighbouring
    grids are linked. Qubits run down each column, and the columns along the chain.
    """
    size = side * side
    terms = [("X", [qubit], field) for qubit in range(num_grids * size)]
    for column in range(num_grids * side):
        for row in range(side):
            qubit = column * side + row
            if row + 1 < side:
                terms.append(("ZZ", [qubit, qubit + 1], 1.0))
            if (column + 1) % side:
                terms.append(("ZZ", [qubit, qubit + side], 1.0))
            elif row < 2 and column + 1 < num_grids * side:
                terms.append(("ZZ", [qubit, qubit + side], link))
    parties = [list(range(start, start + size)) for start in range(0, num_grids * size, size)]
    return SparsePauliOp.from_sparse_list(terms, num_grids * size), parties
