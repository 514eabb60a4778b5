"""The ``qiskit-cluster`` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from qiskit.exceptions import QiskitError

from qiskit_cluster.cli.arguments import PROGRAM, UsageError, parse_arguments
from qiskit_cluster.errors import ClusterError

__all__ = ["main"]

# A shell's statuses for a process ended by SIGINT and by SIGPIPE.
_INTERRUPTED = 130
_CLOSED_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and print its result or a one-line error.

    Args:
        argv: The arguments after the program's name. The default is those of this process.

    Returns:
        The exit status: 0 for success, 2 for arguments that do not form a command, 130 after
        Ctrl-C, 141 if standard output was closed, and 1 for any other error.
    """
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
            print(arguments.run(arguments), flush=True)
    except KeyboardInterrupt:
        _report("interrupted", "no result was printed.")
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more at exit, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    except MemoryError:
        _report("error", "Out of memory. Try a smaller --max-qubits or fewer terms.")
        return 1
    except (ClusterError, QiskitError, OSError) as error:
        _report("error", getattr(error, "message", error))
        return 2 if isinstance(error, UsageError) else 1
    return 0


def _show_warning(message: Warning | str, *_where: object, **_options: object) -> None:
    """Print a warning without Python's file name and source line."""
    _report("warning", message)


def _report(kind: str, message: object) -> None:
    """Print a message to standard error, on one line."""
    line = " ".join(str(message).split())
    print(f"{PROGRAM}: {kind}: {line}", file=sys.stderr)
