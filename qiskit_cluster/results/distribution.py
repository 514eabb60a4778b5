"""``Distribution``: the result of ``ClusterSampler.distribution``."""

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
from ..reconstruction.distribution import FactoredDistribution
from ..reconstruction.string_errors import estimate_strings


class Distribution:
    """A distribution over bit strings that is kept by fragment, and never written out in full.

    ``ClusterSampler.distribution`` returns one. Strings are in Qiskit's order, with bit 0 on the
    right. From shots, probabilities are unbiased estimates, which can be below 0 or above 1; only
    :meth:`sample` clips them. :meth:`std` and :meth:`marginal_stds` give their standard errors.

    Attributes:
        metadata: A dict that describes the run. It has ``shots``, ``qpu_seconds`` and ``job_ids``
            for what was spent, and ``width``, ``num_cuts`` and ``num_fragments`` for the plan. Its
            ``shots_needed`` is ``None`` unless the probabilities of whole strings are mostly noise,
            and is then roughly the shots that would resolve them.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_cluster import ClusterSampler
        >>> circuit = QuantumCircuit(4)
        >>> _ = circuit.ry(1.0, 0)
        >>> _ = circuit.cx([0, 1, 2], [1, 2, 3])
        >>> distribution = ClusterSampler(max_qubits=2).distribution(circuit)
        >>> round(distribution.probability("1111"), 3)
        0.23
        >>> {bits: round(p, 3) for bits, p in distribution.marginal([0, 3]).items()}
        {'00': 0.77, '11': 0.23}
        >>> [bits for bits, _ in distribution.most_likely(2)]
        ['0000', '1111']
    """

    def __init__(
        self,
        factored: FactoredDistribution,
        layout: BitLayout,
        rng: np.random.Generator,
        metadata: dict[str, Any],
    ) -> None:
        """Wrap a reconstructed distribution for the user. Only the sampler calls this.

        Args:
            factored: The distribution of the fragments' sites.
            layout: The site that each bit of a string comes from.
            rng: The source of randomness for :meth:`sample`.
            metadata: What describes the run.
        """
        self._factored = factored
        self._layout = layout
        self._rng = rng
        self.metadata = metadata

    @property
    def num_bits(self) -> int:
        """The number of bits in each string."""
        return len(self._layout.places)

    def probability(self, bits: str) -> float:
        """Compute the probability of one whole string.

        Args:
            bits: A string with a 0 or 1 for every bit. Spaces, as between registers, are ignored.

        Returns:
            The probability. An estimate from shots can be below 0 or above 1.

        Raises:
            ClusterError: If ``bits`` is not a string of ``num_bits`` zeros and ones.
        """
        fragment_bits = self._split(bits)
        return 0.0 if fragment_bits is None else self._factored.probability(fragment_bits)

    def std(self, bits: str) -> float:
        """Compute the standard error of ``probability(bits)``.

        Args:
            bits: A string with a 0 or 1 for every bit. Spaces, as between registers, are ignored.

        Returns:
            The standard error from shot noise, or 0 if the probability is exact.

        Raises:
            ClusterError: If ``bits`` is not a string of ``num_bits`` zeros and ones.
        """
        fragment_bits = self._split(bits)
        if fragment_bits is None:
            return 0.0
        strings = [site_bits[None] for site_bits in fragment_bits]
        return float(estimate_strings(self._factored, strings).stds[0])

    def marginal(self, indices: Iterable[int]) -> dict[str, float]:
        """Compute the distribution of some of the bits.

        Args:
            indices: The bits to keep. The first one listed is on the right of each string.

        Returns:
            The probability of each string of those bits, sorted by string. Zeros are left out.

        Raises:
            ClusterError: If an index is not from 0 to ``num_bits - 1``, or the marginal has too
                many strings to hold.
        """
        index_list, sites = self._sites(indices)
        bits, probabilities = self._factored.marginal(sites)
        strings = as_strings(self._layout.join(bits)[:, index_list])
        return dict(sorted(zip(strings, probabilities.tolist(), strict=True)))

    def marginal_stds(self, indices: Iterable[int]) -> dict[str, float]:
        """Compute the standard error of each entry of ``marginal(indices)``.

        Args:
            indices: The bits to keep. The first one listed is on the right of each string.

        Returns:
            The standard errors from shot noise, under the same keys as in the marginal.

        Raises:
            ClusterError: If an index is not from 0 to ``num_bits - 1``, or the marginal has too
                many strings to hold.
        """
        index_list, sites = self._sites(indices)
        bits, _ = self._factored.marginal(sites)
        strings = as_strings(self._layout.join(bits)[:, index_list])
        stds = estimate_strings(self._factored, bits, sites).stds.tolist() if strings else []
        return dict(sorted(zip(strings, stds, strict=True)))

    def most_likely(self, k: int) -> list[tuple[str, float]]:
        """Find the likeliest strings, by a beam search.

        The search widens until it has proved its answer, given that no probability is negative, or
        until it holds four million numbers. On a nearly flat distribution it may then miss a
        likelier string. It warns if chance alone could have made the strings look the likeliest.

        Args:
            k: The number of strings to find.

        Returns:
            The pairs ``(string, probability)``, likeliest first. There are fewer than ``k`` if
            fewer probabilities are above 0.

        Raises:
            ClusterError: If ``k`` is not a whole number above 0, or is too large for the search to
                hold.
        """
        bits, probabilities = self._factored.most_likely(check_count("k", k))
        shots_needed = self.metadata.get("shots_needed")
        if shots_needed and len(probabilities):
            errors = estimate_strings(self._factored, bits).relative_errors
            stands_out = errors * self._highest_chance_peak() < 1
            if probabilities @ stands_out < probabilities.sum() / 2:
                warnings.warn(
                    f"These strings are mostly noise: the standard error of the first is "
                    f"{errors[0]:.0%} of its probability, and the highest of many estimates is "
                    f"raised by chance. It takes about shots={rounded_up(shots_needed):,} to "
                    "rank them.",
                    stacklevel=2,
                )
        return list(zip(as_strings(self._layout.join(bits)), probabilities.tolist(), strict=True))

    def sample(self, n: int) -> list[str]:
        """Draw strings classically, which costs no shots.

        A string is drawn one fragment at a time, and a negative conditional probability counts as
        0. That is a bias, which falls with the shots behind the distribution.

        Args:
            n: The number of strings to draw.

        Returns:
            The strings, in random order.

        Raises:
            ClusterError: If ``n`` is not a whole number above 0.
        """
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
        is_possible = (
            self._layout.join([site_bits[None] for site_bits in fragment_bits]) == string
        ).all()
        return fragment_bits if is_possible else None

    def _sites(self, indices: Iterable[int]) -> tuple[list[int], list[list[int]]]:
        """Check the indices of some bits, and return them with the sites of each fragment named."""
        index_list: list[Any] = list(indices) if isinstance(indices, Iterable) else [None]
        if not all(is_count(index, 0) and index < self.num_bits for index in index_list):
            raise InputError(
                f"indices must list bits from 0 to {self.num_bits - 1}, not {indices!r}."
            )
        sites: list[list[int]] = [[] for _ in self._layout.sizes]
        for index in index_list:
            place = self._layout.places[index]
            if place is not None:
                fragment, site = place
                sites[fragment].append(site)
        return index_list, sites

    def __repr__(self) -> str:
        return f"<Distribution over {self.num_bits} bits, from {self.metadata['shots']:,} shots>"


def noisy_distribution(relative_error: float, shots_needed: int) -> str:
    """Return the warning for probabilities that do not stand out from their noise."""
    return (
        "The probabilities of whole strings are mostly noise: the standard error of a typical one "
        f"is {relative_error:.2g} times its size. It takes about "
        f"shots={rounded_up(shots_needed):,} to resolve them. A marginal of a few bits needs "
        "fewer; marginal_stds() gives its errors."
    )


def rounded_up(shots: int) -> int:
    """Round a number of shots up to two significant digits."""
    unit = 10 ** max(len(str(shots)) - 2, 0)
    return -(-shots // unit) * unit
