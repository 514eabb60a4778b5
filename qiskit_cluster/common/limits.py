"""Limits past which input is refused. They are listed for users in docs/limits.md."""

FILE_BYTES = 256 * 2**20
QUBITS = 100_000
GATES = 2_000_000
"""Gates after unrolling."""
NESTING = 100
"""Depth of instructions defined through other instructions."""
TERMS = 1_000_000
MAGNITUDE = 1e30
"""Of a coefficient, a precision or its inverse. Their fourth powers must not overflow."""
CONDITION_BITS = 12
"""Classical bits in a condition that is not a plain comparison with a value."""
CONDITION_CASES = 2**17
"""Values of the outer bits for which the conditions nested in one instruction are worked out."""
SETTINGS = 100_000
"""Combinations of the settings of one fragment's contracted ports."""
TENSOR_ENTRIES = 2**26
"""Entries of any one array of the classical work: 512 MiB of real numbers."""
CONTRACTION_WORK = 2**34
"""Multiplications in contracting the tensors of one term."""
SIMULATOR_QUBITS = 24
"""Width of a fragment on the built-in simulator."""
SAMPLED_GAMMA = 300.0
"""Product of gamma over sampled cuts. At the limit a million draws give an error of about 0.3."""
