"""`run`: checks the request, and maps the evolution of one point over a batch."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Literal, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import check_option, whole
from diagon_jax.common.types import Numbers
from diagon_jax.flavour.conventions import Convention
from diagon_jax.flavour.safe_math import promoting
from diagon_jax.running import measured, validity
from diagon_jax.running.couplings import (
    RANKS,
    CouplingDict,
    Couplings,
    Susy,
    as_couplings,
    as_dict,
    as_positive,
    as_real,
)
from diagon_jax.running.evolution import ScaleInterval, evolve
from diagon_jax.running.integration import Trajectory
from diagon_jax.running.susy_matching import SusyMatching

MAX_STEPS = 10**6
# The error falls as the fourth power of the step, so halving the step removes 15/16 of it.
RICHARDSON = 16 / 15
# A matrix whose entries all lie below this is zero, and has no relative error.
NEGLIGIBLE = 1e-30

T = TypeVar("T")
OnePoint = Callable[[CouplingDict, ScaleInterval], Trajectory]


def _varying_alike(arrays: T) -> T:
    """Under `shard_map`, let each array differ among the devices if any of them does.

    The integration mixes them all, and the type of a loop's state must not change on the way.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return arrays
    # Such a zero has the type of its array, which says along which axes of the mesh it differs.
    zeros = [jnp.zeros_like(array, bool, shape=()) for array in jax.tree.leaves(arrays)]
    never = functools.reduce(jnp.logical_or, zeros)
    return jax.tree.map(lambda array: jnp.where(never, array, array), arrays)


def _over_batch(function: OnePoint, y: CouplingDict, interval: ScaleInterval) -> Trajectory:
    """Map a function over what has a batch axis, so that shared scales stay single."""
    arguments = (y, interval)
    ranks = ({name: RANKS[name] for name in y}, jax.tree.map(lambda _: 0, interval))
    pairs = zip(jax.tree.leaves(arguments), jax.tree.leaves(ranks), strict=True)
    shapes = {array.shape[: array.ndim - rank] for array, rank in pairs}
    try:
        batch = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"The batch shapes {sorted(shapes)} of the couplings and scales do not broadcast."
        ) from None

    def broadcast(array: Array, rank: int) -> Array:
        if array.ndim > rank:
            return jnp.broadcast_to(array, batch + array.shape[array.ndim - rank :])
        # An operation gives an array from the host its place on an explicit mesh.
        return array * np.ones((), array.dtype)

    axes = jax.tree.map(lambda array, rank: 0 if array.ndim > rank else None, arguments, ranks)
    for _ in batch:
        function = jax.vmap(function, axes)
    return function(*_varying_alike(jax.tree.map(broadcast, arguments, ranks)))


@functools.partial(jax.jit, static_argnames=("start_theory", "loops", "steps"))
@promoting
def _run(
    y: CouplingDict,
    scales: tuple[Array, Array, SusyMatching | None],
    start_theory: str | None,
    loops: int,
    steps: int,
) -> Trajectory:
    """The run, in the precision of the Yukawa matrices."""
    real = np.result_type(*(value.real.dtype for name, value in y.items() if name[0] == "Y"))
    complex_type = np.promote_types(real, np.complex64)
    y = {name: x.astype(complex_type if RANKS[name] == 2 else real) for name, x in y.items()}
    if "M" in y and "K" not in y:
        y["K"] = jnp.zeros((3, 3), complex_type)

    start, end, susy = jax.tree.map(lambda value: value.astype(real), scales)
    starts_in_mssm = jnp.array(False) if susy is None else start > susy.t
    if susy is not None and start_theory is not None:
        at_scale = abs(start - susy.t) <= validity.SAME_SCALE
        starts_in_mssm = jnp.where(at_scale, start_theory == "MSSM", starts_in_mssm)
    interval = ScaleInterval(start, end, susy, starts_in_mssm)
    return _over_batch(functools.partial(evolve, loops=loops, steps=steps), y, interval)


def _checked_susy(susy: Susy | None) -> SusyMatching | None:
    if susy is None:
        return None
    if not isinstance(susy, Susy):
        raise TypeError("`susy` must be dj.Susy(scale, tan_beta), or None.")
    given = {"eta_b": susy.eta_b, "eta_q": susy.eta_q, "eta_l": susy.eta_l}
    eta_b, eta_q, eta_l = (as_real(eta, name) for name, eta in given.items())
    numbers = [eta for eta in given.values() if isinstance(eta, float | int)]
    if numbers and min(numbers) <= -1:
        raise ValueError(f"A threshold correction must be above -1, not {min(numbers)}.")
    return SusyMatching(
        t=jnp.log(as_positive(susy.scale, "scale")),
        tan_beta=as_positive(susy.tan_beta, "tan_beta"),
        etas=None if numbers == [0, 0, 0] else (eta_b, eta_q, eta_l),
    )


def _check_start(y: CouplingDict, start: Numbers, susy: Susy | None, theory: str | None) -> None:
    if theory is not None:
        check_option("start_theory", theory, ("SM", "MSSM"))
    if theory == "MSSM" and susy is None:
        raise ValueError('start_theory="MSSM" needs susy=dj.Susy(scale, tan_beta).')
    if "g" in y or not isinstance(start, float | int):
        return
    if not measured.LOWEST <= math.log(start) <= measured.HIGHEST:
        raise ValueError(
            f"The measured couplings are known from 10 to 1e20 GeV; at {start:g}, give `gauge`."
        )


@jax.jit
def _largest_difference(fine: CouplingDict, coarse: CouplingDict) -> Array:
    """Return each point's largest difference.

    It is relative to the largest entry of a matrix, and absolute for lam.
    """
    largest = abs(fine["lam"] - coarse["lam"])
    for name in fine.keys() - {"lam"}:
        axes = tuple(range(-RANKS[name], 0))
        size = abs(fine[name]).max(axes)
        difference = abs(fine[name] - coarse[name]).max(axes)
        largest = jnp.maximum(largest, difference / jnp.where(size > NEGLIGIBLE, size, 1))
    return largest


@overload
def run(
    couplings: Couplings,
    start: Numbers,
    end: Numbers,
    *,
    susy: Susy | None = None,
    start_theory: Literal["SM", "MSSM"] | None = None,
    loops: int = 2,
    steps: int = 32,
    convention: Convention = "LR",
    error: Literal[False] = False,
) -> Couplings: ...
@overload
def run(
    couplings: Couplings,
    start: Numbers,
    end: Numbers,
    *,
    susy: Susy | None = None,
    start_theory: Literal["SM", "MSSM"] | None = None,
    loops: int = 2,
    steps: int = 32,
    convention: Convention = "LR",
    error: Literal[True],
) -> tuple[Couplings, Array]: ...
def run(
    couplings: Couplings,
    start: Numbers,
    end: Numbers,
    *,
    susy: Susy | None = None,
    start_theory: Literal["SM", "MSSM"] | None = None,
    loops: int = 2,
    steps: int = 32,
    convention: Convention = "LR",
    error: bool = False,
) -> Couplings | tuple[Couplings, Array]:
    """Solve the renormalisation group equations (RGEs) from one scale to another.

    On the way down, each heavy neutrino is integrated out at its own mass. It goes into
    `weinberg`, and leaves zeros in `y_neutrino` and `m_heavy`. A point that meets a Landau pole
    gives NaN. On concrete input, a warning names what lies outside the equations' reach.

    Args:
        couplings: at `start`; those of the MSSM if that is above `susy.scale`. Without `gauge` or
            `quartic`, the measured values are run up to the start; on the way down, the quartic
            then follows its measured curve.
        start: a scale in GeV. It may be an array, as may `end` and the fields of `susy`.
        end: a scale in GeV, above or below it.
        susy: where the MSSM begins; by default it never does.
        start_theory: whose couplings are given, "SM" or "MSSM", if `start` equals `susy.scale`.
            None takes them as the Standard Model's there, and warns.
        loops: 1 or 2. The neutrinos' couplings always enter at one loop.
        steps: of the Runge-Kutta method, in each of the two theories.
        convention: of the matrices, as for `ckm`.
        error: whether to estimate the integration error, from a run with twice the steps.

    Returns:
        The `Couplings` at `end`, as arrays with the batch shape of the input. With `error`, a pair
        of them and each point's error, relative to the largest entry of each matrix.

    Raises:
        ValueError: if a shape does not fit, a scale is not positive, or an option is unknown.
        TypeError: if `couplings` or `susy` is of another type, or a real number is complex.

    Example:
        >>> import diagon_jax as dj
        >>> high = dj.run(dj.data.couplings(), 91.1876, 2e16, susy=dj.Susy(3e3, 10))
        >>> [round(float(g), 2) for g in high.gauge]
        [0.7, 0.7, 0.69]
    """
    y = as_dict(couplings, convention)
    loops = whole(loops, "loops", 1, 2)
    steps = whole(steps, "steps", 1, MAX_STEPS)
    t_start = jnp.log(as_positive(start, "start"))
    t_end = jnp.log(as_positive(end, "end"))
    scales = (t_start, t_end, _checked_susy(susy))
    _check_start(y, start, susy, start_theory)

    trajectory = _run(y, scales, start_theory, loops, steps)
    validity.check_input(couplings, start, end, susy, start_theory, convention)
    validity.check_for_poles(trajectory)
    result = as_couplings(trajectory.y, convention)
    if not error:
        return result
    finer = _run(y, scales, start_theory, loops, 2 * steps)
    return result, RICHARDSON * _largest_difference(finer.y, trajectory.y)
