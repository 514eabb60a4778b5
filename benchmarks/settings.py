"""What a run of the benchmarks was asked for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from .worker import Answer, call_all

T = TypeVar("T")

PEERS = {"addon": "qiskit-addon-cutting", "qcut": "QCut"}


class Skip(Exception):
    """A section cannot run, for the given reason."""


@dataclass(frozen=True)
class Settings:
    """The folder of cases, the Python of the peers' environment if any, and the size of the run."""

    folder: Path
    peers: str | None
    quick: bool

    @property
    def cases(self) -> Path:
        if not (self.folder / "cases.json").is_file():
            raise Skip(f"there is no cases.json in {self.folder}. Name its folder with --cases")
        return self.folder

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def ask(self, function: str, calls: list[dict[str, Any]], limit: float) -> list[Answer]:
        """Call a function of ``benchmarks.peers`` on some cases."""
        if self.peers is None:
            return [{"failure": "not run"}] * len(calls)
        calls = [{"folder": str(self.cases), **keywords} for keywords in calls]
        return call_all(self.peers, f"peers.{function}", calls, limit)
