"""A job as the journal knows it: whose shots it holds, how far it got, and what it cost."""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...backends.tariff import SECONDS_PER_JOB, Tariff
from ...common.arrays import IntArray
from ...compilation.packing import JobContent
from .journal import Journal, pack_arrays, unpack_arrays


@dataclass(eq=False)
class Purchase:
    """One submission. If it fails, its shots go into a new one.

    It names the rows that it serves, so it is found again however a round would be packed now.

    Attributes:
        record: Its key in the journal, and the start of the keys of what became of it.
        device: The number of its device.
        tag: Finds it on the service. No other purchase has the same.
        names: Of the requests that ``owners`` numbers.
        owners: For each PUB, axes (row, 2): the request, and the row within it.
        clbits: For each PUB, the clbit of each of a tally's columns.
        forecast: Its seconds by the formula, on a device.
        duplicates: The ids of other jobs that the same submission made.
        outcomes: For each PUB, packed bits with axes (row, shot, byte).
        usage: The seconds that the service charged for it and its duplicates, once it has said.
        resource_units: The same in the units that IBM bills by.
    """

    record: str
    device: int
    tag: str
    shots: int
    names: Sequence[str]
    owners: list[IntArray]
    clbits: list[IntArray]
    forecast: float | None
    job_id: str = ""
    duplicates: list[str] = field(default_factory=list)
    has_failed: bool = False
    outcomes: list[np.ndarray] | None = None
    usage: float | None = None
    resource_units: float | None = None

    @classmethod
    def of(
        cls,
        record: str,
        device: int,
        content: JobContent,
        names: Sequence[str],
        tariff: Tariff | None,
    ) -> Purchase:
        pubs, forecast = content.pubs, None
        if tariff:
            each = sum(len(pub.owners) * pub.template.seconds(tariff) for pub in pubs)
            forecast = SECONDS_PER_JOB + content.shots * each
        owners, clbits = [p.owners for p in pubs], [p.template.blueprint.clbits for p in pubs]
        tag = uuid.uuid4().hex[:20]
        return cls(record, device, tag, content.shots, names, owners, clbits, forecast)

    @property
    def executions(self) -> int:
        return self.shots * sum(map(len, self.owners))

    def parts(self) -> Iterator[tuple[str, int, IntArray]]:
        """Each request's name, with a PUB and the positions of its rows there."""
        for pub, owners in enumerate(self.owners):
            order = np.argsort(owners[:, 0], kind="stable")
            numbers, starts = np.unique(owners[order, 0], return_index=True)
            for number, positions in zip(numbers, np.split(order, starts[1:]), strict=True):
                yield self.names[number], pub, positions

    def begin(self, journal: Journal) -> None:
        """Record it before it is submitted. If the process then dies, its tag leads to the job."""
        data = {name: getattr(self, name) for name in _STORED}
        head = np.frombuffer(json.dumps(data).encode(), np.uint8)
        journal.write(self.record, pack_arrays([head, *self.owners, *self.clbits]))

    def recall(self, journal: Journal) -> Purchase:
        """Take up what the journal says became of it."""
        keys = {key.rpartition("/")[2]: key for key in journal.keys(f"{self.record}/")}
        self.has_failed = "failed" in keys
        if "id" in keys:
            self.job_id = journal[keys["id"]].decode()
        if "outcomes" in keys:
            self.outcomes = unpack_arrays(journal[keys["outcomes"]])
        if "duplicates" in keys:
            self.duplicates = json.loads(journal[keys["duplicates"]])
        if "usage" in keys:
            self.usage = float(journal[keys["usage"]])
        if "resource_units" in keys:
            self.resource_units = float(journal[keys["resource_units"]])
        return self


_STORED = ("device", "tag", "shots", "names", "forecast")


def stored_purchases(journal: Journal, prefix: str) -> list[Purchase]:
    """Those with the records ``{prefix}0``, ``{prefix}1`` and so on."""
    found: list[Purchase] = []
    while (stored := journal.read(record := f"{prefix}{len(found)}")) is not None:
        head, *arrays = unpack_arrays(stored)
        half, data = len(arrays) // 2, json.loads(head.tobytes())
        purchase = Purchase(record, owners=arrays[:half], clbits=arrays[half:], **data)
        found.append(purchase.recall(journal))
    return found
