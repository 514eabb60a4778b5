"""Markdown tables, and their place in the documentation."""

import platform
import re
import subprocess
from collections.abc import Collection, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

from .settings import PEERS, Settings
from .worker import ROOT

PAGE = ROOT / "docs" / "benchmarks.md"
SCORES = ["rms of error / `stds`", "Beyond 3", "Largest"]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def scores(z: Collection[float]) -> list[str]:
    """The columns ``SCORES``, from errors in units of their standard errors."""
    rms = (sum(x * x for x in z) / len(z)) ** 0.5
    return [f"{rms:.2f}", f"{sum(abs(x) > 3 for x in z) / len(z):.2%}", f"{max(map(abs, z)):.1f}"]


def number(value: float) -> str:
    """Three significant digits, or a whole number."""
    if 99.95 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.3g}")


def seconds(value: float) -> str:
    return f"{number(value)} s" if value >= 1 else f"{number(1000 * value)} ms"


def conditions(settings: Settings, with_peers: bool = True) -> str:
    """The kind of run, the hardware and the versions."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    line = (
        "**Quick run.** " * settings.quick
        + f"{model[1] if model else platform.machine()}, Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in ("qiskit", "qiskit-aer"))
    )
    if settings.peers and with_peers:
        code = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"
        theirs = (*PEERS.values(), "pennylane")
        found = subprocess.check_output(
            [settings.peers, "-c", code, *theirs], text=True, stderr=subprocess.DEVNULL, timeout=60
        )
        line += "; peers: " + ", ".join(map(" ".join, zip(theirs, found.split(), strict=True)))
    return f"<sub>{line}.</sub>"


def write(section: str, text: str) -> None:
    """Replace what stands between a section's markers."""
    begin, end = f"<!-- begin {section} -->", f"<!-- end {section} -->"
    before, _, rest = PAGE.read_text().partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise SystemExit(f"{PAGE} needs the lines {begin} and {end}.")
    PAGE.write_text(f"{before}{begin}\n\n{text}\n\n{end}{after}")
