"""Choose where to cut, by partitioning a graph of the circuit's gates and wires.

A *vertex* is one wire of one operation. An *atom* is a set of vertices that stay together, and a
*part* is a set of atoms that runs as one circuit. A partition is a list of *labels*, which gives
each atom its part. The *weight* of a cut is the log of its gamma, so a part's G is the exponential
of the weight of its boundary.
"""
