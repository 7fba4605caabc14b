"""The part of a scan that runs on the device: from indices to rows and histogram counts."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.stages import Wrapped

from diagon_jax.common.checks import require_known
from diagon_jax.common.fusion import fusion_barrier
from diagon_jax.common.types import Numbers
from diagon_jax.model.measurements.datasets import Dataset, Key
from diagon_jax.model.prediction import Predict, trace_prediction
from diagon_jax.scanning.columns import Groups, NamedColumns, checked, of_value, only
from diagon_jax.scanning.points import PointSource
from diagon_jax.tracing.snapshot import Snapshot

MAX_BINS = 10**7
Keep = Callable[[dict[str, Array]], Numbers] | bool
Histograms = Mapping[str, Numbers] | Mapping[tuple[str, str], Numbers] | Mapping[Key, Numbers]
Binning = dict[tuple[str, ...], tuple[np.ndarray, ...]]


class BlockResult(NamedTuple):
    """What a block of points gives, on the device."""

    columns: Groups
    kept: Array
    failed: Array
    bins: list[Array]  # for each histogram, a point's flat bin, or else one past the last
    passed: Sequence[Array] = ()  # for each of the further tests


def check_binning(histograms: Histograms | None) -> Binning:
    if not isinstance(histograms, Mapping | None):
        raise TypeError('`histograms` must be a dict such as {"m_1": edges}.')
    binning = {}
    for key, edges in (histograms or {}).items():
        names, edges = ((key,), (edges,)) if isinstance(key, str) else (tuple(key), edges)
        axes = tuple(np.asarray(axis, float) for axis in edges) if np.iterable(edges) else ()
        proper = all(
            x.ndim == 1 and len(x) > 1 and np.isfinite(x).all() and (np.diff(x) > 0).all()
            for x in axes
        )
        if len(names) not in (1, 2) or len(axes) != len(names) or not proper:
            raise ValueError(
                f"The histogram of {key!r} needs finite, rising bin edges for each of one or two "
                'columns: {"x": edges} or {("x", "y"): (x_edges, y_edges)}.'
            )
        if np.prod([len(x) - 1 for x in axes]) > MAX_BINS:
            raise ValueError(f"The histogram of {key!r} has more than {MAX_BINS} bins; use fewer.")
        binning[names] = axes
    return binning


@dataclass(frozen=True)
class RowFunction:
    """All that decides the row of a point."""

    predict: Predict
    points: PointSource
    data: Dataset | None
    keep: Keep
    columns: Sequence[str] | None
    binning: Binning

    also: Sequence[str] = ()  # columns that are computed, if they exist, but not stored
    max_chi2: float | None = None
    tests: Sequence[Keep] = ()  # further ones, which are applied to the kept rows one by one

    def block(
        self, index: Array, inputs: dict[str, Array], nudge: Array | None = None
    ) -> BlockResult:
        """Compute the rows of these indices.

        `nudge` changes the parameters by that share, to show the effect of rounding.
        """
        params, coordinates = self.points.at(index, inputs)
        if nudge is not None:
            params = {name: _nudged(x, nudge, i) for i, (name, x) in enumerate(params.items())}
        observables = fusion_barrier(jax.vmap(self.observe)(index, fusion_barrier(params)))
        outputs = [of_value(name, x) for name, x in observables.items()]
        if self.data is not None:
            chi2 = fusion_barrier(self.data.chi2(observables))
            outputs.append(of_value("chi2", chi2))
        # A model may report a quantity under the name of a parameter; both are kept.
        taken = {name for names, _ in outputs for name in names} - {"chi2"}
        coordinates = [
            (tuple(f"param({name})" if name in taken else name for name in names), x)
            for names, x in coordinates
        ]
        groups = checked([of_value("index", index), *coordinates, *outputs])

        failed = jnp.zeros(index.shape, bool)
        for _, x in outputs:
            failed |= jnp.isnan(x) if x.ndim == 1 else jnp.isnan(x).any(1)
        failed = fusion_barrier(failed)
        row = NamedColumns(groups, {}, "The scan has no column")
        known = [name for names in groups for name in names]
        require_known(set(self.columns or ()) - set(known), known, "The scan has no column")
        wanted = known if self.columns is None else self.columns
        kept = self._passes(self.keep, groups, {**params, **observables}, index) & ~failed
        bins = [
            _bin([row[name] for name in key], axes, failed) for key, axes in self.binning.items()
        ]
        if self.data is not None and self.max_chi2 is not None:
            kept &= chi2 <= self.max_chi2
            if not self.binning:
                failed = _undecided(failed, self.data, observables, self.max_chi2)
        passed = [
            kept & self._passes(test, groups, {**params, **observables}, index)
            for test in self.tests
        ]
        columns = only(groups, {"index", *(wanted if self.keep else ()), *self.also})
        return BlockResult(columns, kept, failed, bins, passed)

    @functools.cached_property
    def example(self) -> dict[str, jax.ShapeDtypeStruct]:
        """The shapes of the parameters that vary, at one point."""
        index = np.arange(1)
        batch = jax.eval_shape(lambda *x: self.points.at(*x)[0], index, self.points.inputs(index))
        return {name: jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for name, x in batch.items()}

    @functools.cached_property
    def snapshot(self) -> Snapshot:
        return trace_prediction(self.predict, self.example, self.data, self.completed)

    @functools.cached_property
    def observe(self) -> Wrapped:
        """The model at one point. The index gives it a batch axis even if no parameter does."""
        snapshot = self.snapshot
        return jax.jit(lambda index, params: snapshot(params))

    def completed(self, params: dict[str, Array]) -> dict[str, Array]:
        """Add the constants to one point's parameters. They never get a batch axis."""
        space = self.points.space
        constants = {name: jnp.asarray(x) for name, x in space.constants.items()}
        return {name: (constants | params)[name] for name in [*space.parameters, *params]}

    def _passes(self, keep: Keep, groups: Groups, whole: dict[str, Array], index: Array) -> Array:
        if not callable(keep):
            return jnp.full(index.shape, keep)

        def one(groups: Groups, whole: dict[str, Array]) -> Array:
            complaint = "`keep` asks for the unknown column"
            return jnp.asarray(keep(NamedColumns(groups, self.completed(whole), complaint)))

        try:
            kept = jax.vmap(one)(groups, whole)
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "`keep` cannot be compiled. Join conditions with & and |, as in "
                "(a < x) & (x < b), in place of `and`, `or` and a < x < b."
            ) from error
        if kept.dtype != bool or kept.shape != index.shape:
            raise TypeError(
                f"`keep` must return one True or False for a row, "
                f"not {kept.dtype}{list(kept.shape[1:])}."
            )
        return kept


def _undecided(failed: Array, data: Dataset, observables: dict[str, Array], cut: float) -> Array:
    """The failed points that their other pulls do not rule out. No screen can miss one of those."""

    def below_cut() -> Array:
        return failed & (jnp.nansum(jnp.stack(data.residuals(observables)) ** 2, 0) <= cut)

    return jax.lax.cond(failed.any(), below_cut, lambda: failed)


def _nudged(x: Array, nudge: Array, offset: int) -> Array:
    if not jnp.issubdtype(x.dtype, jnp.inexact):
        return x
    return x * (1 + nudge * np.cos(offset + np.arange(x[0].size)).reshape(x.shape[1:]))


def _bin(values: list[Array], axes: tuple[np.ndarray, ...], failed: Array) -> Array:
    """Return each point's flat bin. As in numpy.histogram, the last includes its upper edge."""
    flat = jnp.zeros(failed.shape, jnp.int32)
    inside = ~failed
    size = 1
    for x, edges in zip(values, axes, strict=True):
        inside &= (x >= edges[0]) & (x <= edges[-1])
        above = jnp.searchsorted(edges[:-1], x.astype(float), side="right", method="scan_unrolled")
        cell = above - 1
        flat = flat * (len(edges) - 1) + cell
        size = size * (len(edges) - 1)
    return jnp.where(inside, flat, size)
