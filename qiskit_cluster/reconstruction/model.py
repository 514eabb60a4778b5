"""A plan as a tensor network: its fragments, the bonds between them, and the sampled cuts."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray, IntArray
from ..common.cache import Cache
from ..cuts.kind import Expansion, Form
from .draws import Draws, Variants
from .network import Leaf, Network
from .tomography import Tomography


@dataclass(frozen=True, eq=False)
class Link:
    """A cut, as far as the network is concerned.

    Attributes:
        ends: The fragment, and the port within it, at each end.
        reach: Each term's reach at the cut.
        joint: The same for the links that are drawn together.
    """

    ends: tuple[tuple[int, int], ...]
    kind: Form
    sampled: bool
    reach: IntArray
    joint: int | None = None


class Model:
    """What reconstruction needs of a plan, compiled once.

    Args:
        labels: For each fragment, the string of each term.
        steps: The order in which to contract the fragments.

    Attributes:
        sampled: The numbers of the sampled links.
        is_linear: Whether no term needs two fragments, or a cut.
        ports: For each port of each fragment, its link and which end of it it is.
        sizes: Of the index at each such end.
    """

    def __init__(
        self,
        tomographies: Sequence[Tomography],
        links: Sequence[Link],
        labels: Sequence[IntArray],
        steps: Sequence[tuple[int, int]],
    ) -> None:
        self.tomographies, self.links, self.labels = tomographies, links, labels
        self.sampled = [number for number, link in enumerate(links) if link.sampled]
        self.contracted = [number for number, link in enumerate(links) if not link.sampled]
        self.is_linear = not links and np.count_nonzero(labels, axis=0).max() <= 1
        at = {end: (n, side) for n, link in enumerate(links) for side, end in enumerate(link.ends)}
        self.ports = [
            [at[fragment, port] for port in range(len(tomography.ports) + tomography.num_sampled)]
            for fragment, tomography in enumerate(tomographies)
        ]
        legs = [
            ports[: len(own.ports)] for ports, own in zip(self.ports, tomographies, strict=True)
        ]
        self.sizes: dict[Hashable, int] = {
            (n, side): links[n].kind.ports[side].whole().size for n, side in at.values()
        }
        all_labels, self._masks = list(labels), []
        for number in self.contracted:
            reaches, classes = np.unique(links[number].reach, return_inverse=True)
            self._masks.append(links[number].kind.masks[reaches])
            legs.append([(number, 0), (number, 1)])
            all_labels.append(classes.astype(np.uint8))
        # A sampled cut weighs only on the terms that reach it. Cuts alike in that share a leaf.
        self._bundles: dict[bytes, list[int]] = {}
        for position, number in enumerate(self.sampled):
            inside = (links[number].reach != 0).astype(np.uint8)
            if inside.tobytes() not in self._bundles:
                legs.append([])
                all_labels.append(inside)
            self._bundles.setdefault(inside.tobytes(), []).append(position)
        self._legs, self._labels, self._order = legs, all_labels, self._steps(len(legs), steps)
        self.network = Network(legs, self.sizes, all_labels, self._order, len(tomographies))
        self._networks: Cache[Network] = Cache(8)

    def with_fold_weights(self, weights: Mapping[int, FloatArray]) -> Model:
        """With those of some fragments, which are known only once these are transpiled."""
        model, tomographies = copy.copy(self), list(map(copy.copy, self.tomographies))
        for number, own in weights.items():
            tomographies[number].fold_weights = own
        model.tomographies = tomographies
        return model

    def classes(self, terms: IntArray) -> list[IntArray]:
        """For each leaf, the class of each of some terms."""
        return [own[terms] for own in self._labels]

    def side_by_side(self, count: int) -> Network:
        """The network of any few terms that share nothing, for leaves with a class for each."""
        labels, varied = [np.arange(count)] * len(self._legs), len(self.tomographies)
        return self._networks.fetch(
            count, lambda: Network(self._legs, self.sizes, labels, self._order, varied)
        )

    def narrowed(self, terms: IntArray) -> tuple[Network, list[IntArray]]:
        """The network of only some terms, and the classes of each leaf that it keeps, 0 first."""
        found = [np.unique(np.append(own[terms], 0), return_inverse=True) for own in self._labels]
        labels = [inverse[:-1] for _, inverse in found]
        return Network(self._legs, self.sizes, labels, self._order, len(self.tomographies)), [
            k for k, _ in found
        ]

    def _steps(self, num_leaves: int, order: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
        """Absorb each bond into its first fragment, follow the order, then weigh the draws."""
        steps: list[tuple[int, int]] = []

        def join(a: int, b: int) -> int:
            steps.append((a, b))
            return num_leaves + len(steps) - 1

        tensors = list(range(len(self.tomographies)))
        for leaf, number in enumerate(self.contracted, start=len(tensors)):
            fragment = self.links[number].ends[0][0]
            tensors[fragment] = join(tensors[fragment], leaf)
        for a, b in order:
            tensors.append(join(tensors[a], tensors[b]))
        for leaf in range(num_leaves - len(self._bundles), num_leaves):
            tensors.append(join(tensors[-1], leaf))
        return steps

    def bonds(self, angles: Sequence[float]) -> list[FloatArray]:
        """The contracted bonds, given each link's angle, with axes (class, index, index)."""
        return [
            mask * self.links[n].kind.bond(angles[n])
            for n, mask in zip(self.contracted, self._masks, strict=True)
        ]

    @property
    def has_joint_cuts(self) -> bool:
        return any(self.links[number].joint is not None for number in self.sampled)

    def expansions(self, angles: Sequence[float]) -> list[Expansion]:
        """Of the sampled links, given each link's angle."""
        together: dict[int, list[int]] = {}
        for number in self.sampled:
            joint = self.links[number].joint
            together.setdefault(~number if joint is None else joint, []).append(number)
        found: dict[int, Expansion] = {}
        for chain, numbers in together.items():
            own = self.links[numbers[-1]].kind.expansions([angles[n] for n in numbers], chain)
            found |= zip(numbers, own, strict=True)
        return [found[number] for number in self.sampled]

    def variants(self, draws: Draws) -> list[Variants]:
        position = {number: i for i, number in enumerate(self.sampled)}
        return [
            draws.variants(
                [(position[link], side) for link, side in ports[len(tomography.ports) :]]
            )
            for ports, tomography in zip(self.ports, self.tomographies, strict=True)
        ]

    def leaves(
        self, fragments: Sequence[Leaf], angles: Sequence[float], draws: Draws | None = None
    ) -> list[Leaf]:
        """All the leaves of the network, given those of the fragments."""
        leaves = [*fragments, *(Leaf(matrix[:, None]) for matrix in self.bonds(angles))]
        for bundle in self._bundles.values() if draws else ():
            assert draws is not None
            factor = draws.factor(bundle)
            leaves.append(Leaf(np.stack([np.ones_like(factor), factor]), np.arange(len(factor))))
        return leaves

    def by_class(self, coefficients: sparse.csr_array) -> sparse.csr_array:
        """From the axes (observable, term) to (observable, class of the network's result)."""
        classes = self.network.term_classes
        layout = (np.ones(len(classes)), classes, np.arange(len(classes) + 1))
        return coefficients @ sparse.csr_array(
            layout, shape=(len(classes), self.network.num_classes)
        )


def idle_tensor(tomography: Tomography) -> FloatArray:
    """The tensor of a fragment outside every light cone, as far as any bond reads it."""
    return np.eye(1, math.prod(tomography.shape)).reshape(1, 1, *tomography.shape)
