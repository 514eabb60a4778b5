"""A distribution over a sampler's bit strings."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..common.arrays import BoolArray
from ..common.checks import check_count, is_count
from ..errors import InputError
from ..plan.bit_layout import BitLayout, as_strings
from ..reconstruction.distribution import Factored
from ..reconstruction.string_errors import estimate_strings
from .noise import rounded_up


class Distribution:
    """A distribution over bit strings that is never written out. Bit 0 is on the right.

    Made by ``ClusterSampler.distribution``. From shots, probabilities are unbiased estimates, which
    can be below 0 or above 1; only :meth:`sample` clips them. :meth:`std` and :meth:`marginal_stds`
    give their standard errors.

    Attributes:
        metadata: ``shots``, ``qpu_seconds``, ``width``, ``num_cuts``, ``num_fragments`` and
            ``job_ids``; and ``shots_needed``, which is ``None`` unless the probabilities of whole
            strings are mostly noise.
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
        fragment_bits = self._split(bits)
        return 0.0 if fragment_bits is None else self._factored.probability(fragment_bits)

    def std(self, bits: str) -> float:
        """The standard error of ``probability(bits)`` from shot noise, or 0 if that is exact."""
        if (fragment_bits := self._split(bits)) is None:
            return 0.0
        strings = [row[None] for row in fragment_bits]
        return float(estimate_strings(self._factored, strings).stds[0])

    def marginal(self, indices: Iterable[int]) -> dict[str, float]:
        """The distribution of some bits, the first of them on the right. Zeros are left out."""
        chosen, sites = self._sites(indices)
        bits, chances = self._factored.marginal(sites)
        strings = as_strings(self._layout.join(bits)[:, chosen])
        return dict(sorted(zip(strings, chances.tolist(), strict=True)))

    def marginal_stds(self, indices: Iterable[int]) -> dict[str, float]:
        """The standard error of each entry of ``marginal(indices)``."""
        chosen, sites = self._sites(indices)
        bits, _ = self._factored.marginal(sites)
        strings = as_strings(self._layout.join(bits)[:, chosen])
        stds = estimate_strings(self._factored, bits, sites).stds.tolist() if strings else []
        return dict(sorted(zip(strings, stds, strict=True)))

    def most_likely(self, k: int) -> list[tuple[str, float]]:
        """The ``k`` likeliest strings and their probabilities; fewer if fewer are above 0.

        It warns if chance alone could have made those strings look the likeliest.
        """
        bits, chances = self._factored.most_likely(check_count("k", k))
        needed = self.metadata.get("shots_needed")
        if needed and len(chances):
            errors = estimate_strings(self._factored, bits).relative_errors
            stands_out = errors * self._highest_chance_peak() < 1
            if chances @ stands_out < chances.sum() / 2:
                warnings.warn(
                    f"These strings are mostly noise: the standard error of the first is "
                    f"{errors[0]:.0%} of its probability, and the highest of many estimates is "
                    f"raised by chance. It takes about shots={rounded_up(needed):,} to rank them.",
                    stacklevel=2,
                )
        return list(zip(as_strings(self._layout.join(bits)), chances.tolist(), strict=True))

    def sample(self, n: int) -> list[str]:
        """Draw ``n`` strings classically, which costs no shots."""
        strings = self._factored.sample(check_count("n", n), self._rng)
        return as_strings(self._layout.join(strings.bits))

    def _highest_chance_peak(self) -> float:
        """Return ``sqrt(2 ln M)``, the standard errors that the highest of M estimates reaches.

        M counts the strings that can be put together from the fragments' outcomes.
        """
        outcomes = self._factored.outcomes
        return math.sqrt(2 * sum(math.log(len(outcome.bits)) for outcome in outcomes))

    def _split(self, bits: str) -> list[BoolArray] | None:
        """Return each fragment's bits in a string, or ``None`` if the circuit cannot write it."""
        text = bits.replace(" ", "") if isinstance(bits, str) else ""
        if len(text) != self.num_bits or set(text) - {"0", "1"}:
            raise InputError(
                f"A bit string here has {self.num_bits} characters, each 0 or 1, unlike {bits!r}. "
                "For some of the bits, use marginal()."
            )
        string = np.array([character == "1" for character in reversed(text)])
        fragment_bits = self._layout.split(string)
        is_possible = (self._layout.join([row[None] for row in fragment_bits]) == string).all()
        return fragment_bits if is_possible else None

    def _sites(self, indices: Iterable[int]) -> tuple[list[int], list[list[int]]]:
        """Return some indices of bits as a list, and the sites of each fragment that they name."""
        chosen: list[Any] = list(indices) if isinstance(indices, Iterable) else [None]
        if not all(is_count(index, 0) and index < self.num_bits for index in chosen):
            raise InputError(
                f"indices must list bits from 0 to {self.num_bits - 1}, not {indices!r}."
            )
        sites: list[list[int]] = [[] for _ in self._layout.sizes]
        for place in filter(None, (self._layout.places[index] for index in chosen)):
            sites[place[0]].append(place[1])
        return chosen, sites

    def __repr__(self) -> str:
        return f"<Distribution over {self.num_bits} bits, from {self.metadata['shots']:,} shots>"
