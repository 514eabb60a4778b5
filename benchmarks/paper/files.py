"""Where the reproductions keep their figures and pictures."""

import json
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
IMAGES = ROOT / "docs" / "images"
RESULTS = Path(__file__).with_name("results")


def save(name: str, records: list[dict[str, Any]]) -> None:
    RESULTS.mkdir(exist_ok=True)
    lines = [json.dumps(record, separators=(",", ":")) for record in records]
    (RESULTS / f"{name}.jsonl").write_text("\n".join(lines) + "\n")


def load(name: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in (RESULTS / f"{name}.jsonl").read_text().splitlines()]
