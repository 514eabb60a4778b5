"""In the record of a job, one circuit may serve several fragments."""

import numpy as np

from qiskit_cluster.backends.jobs import JobShape
from qiskit_cluster.run.storage.jobs import JobRecord, Manifest, Piece
from qiskit_cluster.run.storage.journal import Checkpoint, unpack_arrays


def test_fragments_side_by_side_in_one_circuit_get_their_own_bits(tmp_path):
    """The first PUB has two rows, with one fragment on the clbits 0 and 9 and another on 1."""
    (file := Checkpoint(tmp_path / "run")).verify()
    pieces = [
        Piece(0, owners=np.array([[0, 4], [0, 2]]), clbits=np.array([9, 0])),
        Piece(0, owners=np.array([[1, 0], [0, 7]]), clbits=np.array([1])),
        Piece(1, owners=np.array([[1, 3]]), clbits=np.array([0])),
    ]
    written = JobRecord(file, "job", Manifest(0, "tag", 1, ["left", "right"], pieces, None))
    written.begin()
    written.save_outcomes([np.uint8([[[0b10, 0b10]], [[0b00, 0b01]]]), np.uint8([[[1]]])])

    record = JobRecord(file, "job", Manifest.from_arrays(unpack_arrays(file["job"])))
    assert record.manifest.shape == JobShape(num_rows=[2, 1], num_clbits=[10, 1], shots=1)
    assert record.manifest.fragment_shots == 5
    shots = {
        (name, row): bits.tolist()
        for name, piece, rows in record.manifest.by_request()
        for row, bits in zip(*record.shots_of(piece, rows), strict=True)
    }
    assert shots == {
        ("left", 4): [True, False],
        ("left", 2): [False, True],
        ("right", 0): [True],
        ("left", 7): [False],
        ("right", 3): [True],
    }
