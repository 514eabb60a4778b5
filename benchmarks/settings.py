"""What a run of the benchmarks was asked for."""

from dataclasses import dataclass
from typing import Any, TypeVar

from .worker import Answer, call_all

T = TypeVar("T")

PEERS = {"addon": "qiskit-addon-cutting", "qcut": "QCut"}


class Skip(Exception):
    """A section cannot run, for the given reason."""


@dataclass(frozen=True)
class Settings:
    """A folder of further cases and the peers' Python, if any, and the size of the run."""

    cases: str | None
    peers: str | None
    quick: bool

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def ask(self, function: str, calls: list[dict[str, Any]], limit: float) -> list[Answer]:
        """Call a function of ``benchmarks.peers`` on some cases."""
        if self.peers is None:
            return [{"failure": "not run"}] * len(calls)
        calls = [{"folder": self.cases, **keywords} for keywords in calls]
        return call_all(self.peers, f"peers.{function}", calls, limit)
