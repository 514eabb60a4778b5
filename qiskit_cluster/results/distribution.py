"""A distribution over a sampler's bit strings."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..common.checks import check_count, is_count
from ..errors import InputError
from ..plan.bit_layout import BitLayout, as_strings
from ..reconstruction.distribution import Factored


class Distribution:
    """A distribution over bit strings that is never written out. Bit 0 is on the right.

    Made by ``ClusterSampler.distribution``. From shots, probabilities are unbiased estimates, which
    can be slightly below 0 or above 1; only :meth:`sample` clips them.

    Attributes:
        metadata: ``shots``, ``qpu_seconds``, ``width``, ``num_cuts``, ``num_fragments`` and
            ``job_ids``.
    """

    def __init__(
        self,
        factored: Factored,
        layout: BitLayout,
        rng: np.random.Generator,
        metadata: dict[str, Any],
    ) -> None:
        self._factored, self._layout, self._rng = factored, layout, rng
        self.metadata = metadata

    @property
    def num_bits(self) -> int:
        return len(self._layout.places)

    def probability(self, bits: str) -> float:
        """The probability of one whole string. Spaces, as between registers, are ignored."""
        text = bits.replace(" ", "") if isinstance(bits, str) else ""
        if len(text) != self.num_bits or set(text) - {"0", "1"}:
            raise InputError(
                f"A bit string here has {self.num_bits} characters, each 0 or 1, unlike {bits!r}. "
                "For some of the bits, use marginal()."
            )
        string = np.array([character == "1" for character in reversed(text)])
        own = self._layout.split(string)
        possible = (self._layout.join([row[None] for row in own]) == string).all()
        return self._factored.probability(own) if possible else 0.0

    def marginal(self, indices: Iterable[int]) -> dict[str, float]:
        """The distribution of some bits, the first of them on the right. Zeros are left out."""
        chosen = list(indices) if isinstance(indices, Iterable) else [None]
        if not all(is_count(index, 0) and index < self.num_bits for index in chosen):
            raise InputError(
                f"indices must list bits from 0 to {self.num_bits - 1}, not {indices!r}."
            )
        sites: list[list[int]] = [[] for _ in self._layout.sizes]
        for place in filter(None, (self._layout.places[index] for index in chosen)):
            sites[place[0]].append(place[1])
        bits, chances = self._factored.marginal(sites)
        strings = as_strings(self._layout.join(bits)[:, chosen])
        return dict(sorted(zip(strings, chances.tolist(), strict=True)))

    def most_likely(self, k: int) -> list[tuple[str, float]]:
        """The ``k`` likeliest strings and their probabilities; fewer if fewer are above 0."""
        bits, chances = self._factored.most_likely(check_count("k", k))
        return list(zip(as_strings(self._layout.join(bits)), chances.tolist(), strict=True))

    def sample(self, n: int) -> list[str]:
        """Draw ``n`` strings classically, which costs no shots."""
        return as_strings(self._layout.join(self._factored.sample(check_count("n", n), self._rng)))

    def __repr__(self) -> str:
        return f"<Distribution over {self.num_bits} bits, from {self.metadata['shots']:,} shots>"
