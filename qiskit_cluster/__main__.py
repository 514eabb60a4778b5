"""Run the command as ``python -m qiskit_cluster``."""

import sys

from qiskit_cluster.cli import main

if __name__ == "__main__":
    sys.exit(main())
