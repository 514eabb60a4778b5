"""Write beh2.txt, the six-qubit Hamiltonian of BeH2, and check its energies.

PySCF is not a dependency of qiskit-cluster, and this script needs nothing else:

    pip install pyscf
    python examples/beh2_generate.py
"""

from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
from pyscf import ao2mo, gto, mcscf, scf  # type: ignore[import-not-found]

BOND = 1.7
"""Be-H, in angstrom."""
ACTIVE = [1, 2, 3, 6]
"""The orbitals that hold four electrons. Orbital 0 is frozen, and the rest stay empty."""
EXPECTED = {
    "full configuration interaction, with orbital 0 frozen": -15.528779,
    "lowest eigenvalue": -15.481292,
    "lowest diagonal entry": -15.470606,
}
"""In hartree: the paper's exact energy, and those of its authors' operator."""
PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def fock_matrix(constant: float, one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """The Hamiltonian on occupations. Bit p is orbital p with spin up, and bit 4 + p with down."""
    lower = np.zeros((8, 256, 256))
    for mode, state in product(range(8), range(256)):
        if state >> mode & 1:
            lower[mode, state ^ 1 << mode, state] = (-1) ** (state % (1 << mode)).bit_count()
    hop = np.array(
        [
            [lower[p].T @ lower[q] + lower[p + 4].T @ lower[q + 4] for q in range(4)]
            for p in range(4)
        ]
    )
    matrix = constant * np.eye(256) + np.tensordot(one - np.einsum("prrq->pq", two) / 2, hop)
    return matrix + (hop @ np.tensordot(two, hop)).sum(axis=(0, 1)) / 2


def parity_matrix(fock: np.ndarray) -> np.ndarray:
    """Map to parities, and drop the two that say that each spin has an even number of electrons."""
    parities = [state & 7 | state >> 3 << 4 for state in range(64)]
    occupations = [parity ^ parity << 1 for parity in parities]
    return fock[np.ix_(occupations, occupations)]


def pauli_terms(matrix: np.ndarray) -> dict[str, float]:
    """Labels in Qiskit's order, with qubit 0 last."""
    terms = {}
    for letters in product(PAULIS, repeat=6):
        pauli = reduce(np.kron, [PAULIS[letter] for letter in letters])
        if abs(weight := np.vdot(pauli, matrix).real / 64) > 1e-8:
            terms["".join(letters)] = weight
    return terms


def main() -> None:
    atoms = [("H", (0, 0, -BOND)), ("Be", (0, 0, 0)), ("H", (0, 0, BOND))]
    mean_field = scf.RHF(gto.M(atom=atoms, basis="sto-3g", verbose=0)).run(conv_tol=1e-12)
    space = mcscf.CASCI(mean_field, len(ACTIVE), 4)
    orbitals = space.sort_mo(ACTIVE, base=0)
    # An orbital's sign is arbitrary. Fixing it makes the file the same on every machine.
    orbitals *= [np.sign(column[abs(column) > 1e-3][0]) for column in orbitals.T]
    one, constant = space.get_h1eff(orbitals)
    two = ao2mo.restore(1, space.get_h2eff(orbitals), len(ACTIVE))
    matrix = parity_matrix(fock_matrix(constant, one, two))

    exact = mcscf.CASCI(mean_field, 6, 4).kernel()[0]
    energies = exact, np.linalg.eigvalsh(matrix)[0], matrix.diagonal().min()
    for (name, expected), energy in zip(EXPECTED.items(), energies, strict=True):
        print(f"{energy:.6f}  {name}")
        if abs(energy - expected) > 2e-6:
            raise SystemExit(f"Expected {expected}. Nothing was written.")

    terms = pauli_terms(matrix)
    lines = [
        f"# Linear BeH2, Be-H {BOND} angstrom, STO-3G; four electrons in orbitals 1, 2, 3 and 6;",
        "# parity mapping with two qubits removed. Total energy in hartree, qubit 0 last.",
        "# Written by beh2_generate.py.",
        *(f"{weight:+.8f} {label}" for label, weight in terms.items()),
    ]
    path = Path(__file__).with_name("beh2.txt")
    path.write_text("\n".join(lines) + "\n")
    print(f"{len(terms)} terms written to {path.name}")


if __name__ == "__main__":
    main()
