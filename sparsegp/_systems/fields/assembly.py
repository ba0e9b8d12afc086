"""The sparse matrix of fields in space and time: Σ Mₜ ⊗ Qₛ + Hᵀ W H, and its derivatives."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._data.limits import require_memory
from ..._latent.separable import Factor, Points, Separable
from ...spatial._structure import Rows, Structure
from .temporal import AugmentedChain, Constants, PrecisionChain, Temporal

_BYTES_PER_ENTRY = 80.0  # while the pattern is sorted


class Term(NamedTuple):
    temporal: Temporal
    factor: Factor
    structure: Structure
    first: Any  # for each of the unknowns in time: where its run of the field's unknowns starts

    def columns(self, in_time: Any, nodes: Any) -> Any:
        """For rows of unknowns in time and in space: all their pairs."""
        return (self.first[in_time][:, :, None] + nodes[:, None]).reshape(len(nodes), -1)


def products(in_time: Array, in_space: Array) -> Array:
    """The weights that go with `Term.columns`."""
    return (in_time[:, :, None] * in_space[:, None]).reshape(len(in_time), -1)


class Assembly:
    """Keeps the pattern, which no parameter changes. Its unknowns ascend in time.

    Points that see the same unknowns form a clique, and add one dense block between them. So H is
    held as (cliques, points, width), with rows of zeros to fill each clique up.

    Attributes:
        columns: The unknowns of each clique, (cliques, width).
        loadings: H, at the values that it was last told to `take`.
        prior_entries: Of Σ Mₜ ⊗ Qₛ, likewise.
        factor: A backend's, of the last matrix.
    """

    factor: Any = None
    _taken: Separable | None = None

    def __init__(self, prior: Separable, points: Points, augmented: bool) -> None:
        time, self._step = np.unique(points.t, return_inverse=True)
        self._codes = points.places.codes
        chain = AugmentedChain if augmented else PrecisionChain
        self.temporals: list[Temporal] = [
            (Constants if group.block.noiseless else chain)(group.block, time)
            for group in prior.groups
        ]
        self.is_static = all(isinstance(own, Constants) for own in self.temporals)
        self._lay_out(prior)
        self._find_cliques()
        self._find_pattern()

    def _lay_out(self, prior: Separable) -> None:
        pairs = zip(self.temporals, prior.groups, strict=True)
        owned = [(own, f, prior.structures[f.field]) for own, group in pairs for f in group.factors]
        nodes = [structure.precision.shape[0] for *_, structure in owned]
        counts = [len(own.rank) for own, *_ in owned]
        order = np.argsort(np.concatenate([own.rank for own, *_ in owned]), kind="stable")
        sizes = np.repeat(
            [own.block.size * n for (own, *_), n in zip(owned, nodes, strict=True)], counts
        )
        starts = np.empty(len(order), np.int64)
        starts[order] = sizes[order].cumsum() - sizes[order]
        self.size, self.terms = int(sizes.sum()), list[Term]()
        for term, n, own in zip(owned, nodes, np.split(starts, np.cumsum(counts)), strict=False):
            first = own[:, None] + n * np.arange(term[0].block.size)
            self.terms.append(Term(*term, first.ravel()))
        signs = np.concatenate([own.signs for own, *_ in owned])
        self.signs = np.repeat(signs[order], sizes[order]) if signs.min() < 0 else None

    def _find_cliques(self) -> None:
        nodes = [term.structure.rows(term.structure.sites).nodes for term in self.terms]
        kinds = np.unique(np.hstack(nodes), axis=0, return_inverse=True)[1].ravel()
        key = kinds[self._codes]
        if not self.is_static:
            key = key + len(kinds) * self._step
        order = np.argsort(key, kind="stable")
        place = np.arange(len(key)) - np.searchsorted(key[order], key[order])
        self._depth = math.ceil(len(key) / np.count_nonzero(place == 0))
        place %= self._depth  # a large clique is split, so that no more than half is padding
        self._slots, leaders = np.empty(len(key), np.intp), order[place == 0]
        self._slots[order] = (np.cumsum(place == 0) - 1) * self._depth + place
        step, codes = self._step[leaders], self._codes[leaders]
        pairs = zip(self.terms, nodes, strict=True)
        columns = [term.columns(term.temporal.seen[step], own[codes]) for term, own in pairs]
        self._ends = np.cumsum([own.shape[1] for own in columns])
        self.columns = np.hstack(columns)

    def _find_pattern(self) -> None:
        size, columns = self.size, self.columns
        count = columns.size * (columns.shape[1] + self._depth) + sum(
            len(own.pairs[0]) * own.block.size**2 * structure.precision.nnz
            for own, _, structure, _ in self.terms
        )
        work = f"assembling a matrix of {size:,} unknowns"
        require_memory(_BYTES_PER_ENTRY * count, work, 'use fewer places, or backend="auto"')
        keys = [columns[:, :, None] + size * columns[:, None]]
        for temporal, _, structure, first in self.terms:
            own, runs = structure.precision.tocoo(), first.reshape(-1, temporal.block.size)
            rows, others = (runs[slots] for slots in temporal.pairs)
            corners = rows[:, :, None] + size * others[:, None]
            keys.append(corners.reshape(-1, 1) + (own.row + size * own.col.astype(np.int64)))
        union, places = np.unique(np.concatenate([k.ravel() for k in keys]), return_inverse=True)
        parts = np.split(places, np.cumsum([own.size for own in keys]))
        self._of_data, *self._of_prior = (
            p.reshape(k.shape) for p, k in zip(parts, keys, strict=False)
        )
        self._indices = (union % size).astype(np.int32)
        self._indptr = np.searchsorted(union, np.arange(size + 1) * size).astype(np.int32)

    @property
    def constraints(self) -> Any:
        from scipy.sparse import csr_array, vstack

        found = [
            csr_array((own.data, own.indices + first, own.indptr), (own.shape[0], self.size))
            for term in self.terms
            if (own := term.structure.constraints) is not None
            for first in term.first
        ]
        return vstack(found, format="csr") if found else None

    def take(self, prior: Separable) -> None:
        if self._taken is prior:
            return
        self._taken, self.prior_entries, self.prior_logdet = None, np.zeros(len(self._indices)), 0.0
        for temporal in self.temporals:
            temporal.take(prior)
        self._rows: list[Rows] = [term.structure.rows(term.structure.sites) for term in self.terms]
        self._scales = [math.sqrt(prior.variance(term.factor)) for term in self.terms]
        loadings = []
        for at, (temporal, _, structure, first) in enumerate(self.terms):
            entries = temporal.blocks.reshape(-1, 1) * structure.precision.data
            self.prior_entries[self._of_prior[at]] = entries
            self.prior_logdet += structure.rank * temporal.logdet + len(first) * structure.logdet()
            in_space = self._scales[at] * self._rows[at].weights
            loadings.append(products(temporal.loadings[self._step], in_space[self._codes]))
        self.loadings, self._taken = self.padded(np.hstack(loadings)), prior

    def typical_variances(self) -> Array:
        """Of each point, roughly. A walk counts with its variance at the end."""
        units = [
            structure.typical_variance * max(own.block.covariance(own.time[-1:])[0, 0, 0], 1)
            for own, _, structure, _ in self.terms
        ]
        return self.unpadded(self.loadings**2 @ np.repeat(units, np.diff(self._ends, prepend=0)))

    def padded(self, rows: Array) -> Array:
        """(cliques, points, ...), from a row for each point."""
        found = np.zeros((len(self.columns) * self._depth, *rows.shape[1:]))
        found[self._slots] = rows
        return found.reshape(len(self.columns), self._depth, *rows.shape[1:])

    def unpadded(self, cliques: Array) -> Array:
        return cliques.reshape(-1, *cliques.shape[2:])[self._slots]

    def sparse(self, entries: Array) -> Any:
        from scipy.sparse import csc_array

        return csc_array((entries, self._indices, self._indptr), shape=(self.size,) * 2)

    def matrix(self, weight: Array) -> Any:
        rows = self.loadings * self.padded(np.sqrt(weight))[..., None]
        blocks = rows.mT * rows if self._depth == 1 else rows.mT @ rows
        data = np.bincount(self._of_data.ravel(), blocks.ravel(), len(self._indices))
        return self.sparse(data + self.prior_entries)

    def seen(self, unknowns: Array) -> Array:
        """H x."""
        return self.unpadded(np.einsum("cpw,cw->cp", self.loadings, unknowns[self.columns]))

    def spread(self, values: Array) -> Any:
        """Hᵀ values."""
        sums = np.einsum("cpw,cp->cw", self.loadings, self.padded(values))
        return np.bincount(self.columns.ravel(), sums.ravel(), self.size)

    def covariances(self, inverse: Array, sizes: bool = False) -> Array:
        """H Σ on each clique, from the selected inverse; or with `sizes`, |H| |Σ|."""
        own = inverse[self._of_data]
        return np.abs(self.loadings) @ np.abs(own) if sizes else self.loadings @ own

    def pull_back(self, inverse: Array, unknowns: Array, by_loadings: Array, out: Array) -> None:
        """Adds the derivatives of log p. Those by H are on the cliques."""
        assert self._taken
        counts = np.diff(self._indptr)
        moments = sum((x[self._indices] * np.repeat(x, counts) for x in unknowns.T), inverse)
        by_rows = np.split(self.unpadded(by_loadings), self._ends, axis=1)
        for at, (temporal, factor, structure, first) in enumerate(self.terms):
            weights, scale = self._rows[at].weights, self._scales[at]
            bar = scale * by_rows[at].reshape(len(self._step), -1, weights.shape[1])
            by_time = np.einsum("ntw,nw->nt", bar, weights[self._codes])
            by_time = _sums(by_time, self._step, len(temporal.time))
            by_space = np.einsum("ntw,nt->nw", bar, temporal.loadings[self._step])
            by_space, own = _sums(by_space, self._codes, len(weights)), moments[self._of_prior[at]]
            in_time = (own @ structure.precision.data).reshape(temporal.blocks.shape)
            temporal.pull_back(in_time, structure.rank, by_time, out)
            by_shape = structure.by_markov(
                temporal.blocks.ravel() @ own / -2, len(first) / 2, by_space
            )
            self._taken.pull_back_factor(factor, np.vdot(by_space, weights) / 2, by_shape, out)


def _sums(rows: Array, groups: Any, count: int) -> Array:
    from scipy.sparse import csc_array

    members = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
    return csc_array(members, shape=(count, len(groups))) @ rows
