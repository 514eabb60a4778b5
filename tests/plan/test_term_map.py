import numpy as np
from scipy import sparse

from qiskit_cluster.plan.term_map import TermMap

COEFFICIENTS = sparse.csr_array([[1.0, 0.0], [2.0, -3.0]])


def test_by_default_the_users_terms_are_measured():
    assert TermMap().num_versions == 1
    assert TermMap().measured(COEFFICIENTS) is COEFFICIENTS


def test_copies_of_the_terms_give_a_version_of_each_observable_on_each_copy():
    term_map = TermMap.of_copies(num_terms=2, num_versions=2)
    expected = np.kron(np.eye(2), COEFFICIENTS.toarray())
    assert term_map.measured(COEFFICIENTS).toarray().tolist() == expected.tolist()
    assert term_map.repeated(np.array([5, 7])).tolist() == [5, 7, 5, 7]


def test_terms_that_map_to_the_same_measured_term_add_up():
    term_map = TermMap((sparse.csr_array([[1.0, 0.5], [1.0, 0.0]]),))
    assert term_map.measured(COEFFICIENTS).toarray().tolist() == [[1, 0.5], [-1, 1]]
