"""`run`: checks the request, and joins the theories on the way."""

import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import whole
from diagon_jax.common.types import Numbers
from diagon_jax.flavour.conventions import Convention
from diagon_jax.flavour.corners import promoting
from diagon_jax.running import measured, mssm, standard
from diagon_jax.running.couplings import (
    RANKS,
    Couplings,
    State,
    Susy,
    as_couplings,
    as_real,
    as_state,
)
from diagon_jax.running.integration import integrate
from diagon_jax.running.matching import Matching, match


class Way(NamedTuple):
    start: Array  # ln(mu / GeV)
    end: Array
    susy: Matching | None


def _in_mssm(
    y: State, start: Array, end: Array, loops: int, steps: int, descending: Array
) -> State:
    return integrate(lambda y, _: mssm.beta(y, loops), y, start, end, steps, 2, descending)


def _measured_gauge(way: Way, loops: int) -> Array:
    if way.susy is None:
        return measured.third_family(way.start, loops)["g"]
    above = way.start > way.susy.t
    t = jnp.where(above, way.susy.t, way.start)
    y = measured.third_family(t, loops)
    y = match(y, way.susy._replace(etas=None), loops, above.astype(t.dtype))
    if way.susy.etas is not None:
        y["Yd"] = y["Yd"] / (1 + above * way.susy.etas[0])
    # A fit may stray to a tan beta at which the measured masses would meet a Landau pole.
    for name, most in (("Yu", 1.05), ("Yd", 1.05), ("Ye", 0.7)):
        y[name] = jnp.minimum(y[name], most)
    return _in_mssm(y, t, way.start, loops, 24, jnp.array(False))["g"]


def _one_point(y: State, way: Way, loops: int, steps: int) -> State:
    start, end, susy = way
    descending, follows = end < start, "lam" not in y

    def pinned(y: State, t: Array, holds: Array) -> State:
        return y | {"lam": jnp.where(holds, measured.quartic(t, loops), y["lam"])} if follows else y

    def in_standard(y: State, start: Array, end: Array) -> State:
        def beta(y: State, t: Array) -> State:
            slope = standard.beta(pinned(y, t, descending), loops)
            return slope | {"lam": jnp.where(descending & follows, 0, slope["lam"])}

        return pinned(integrate(beta, y, start, end, steps, 1, descending), end, descending)

    if "g" not in y:
        y = y | {"g": _measured_gauge(way, loops)}
    if follows:
        y = y | {
            "lam": measured.quartic(start if susy is None else jnp.minimum(start, susy.t), loops)
        }
    if susy is None:
        y = in_standard(y, start, end)
    else:
        begins, ends = start > susy.t, end > susy.t  # in the MSSM
        middle = jnp.where(begins == ends, end, susy.t)

        def leg(y: State, plan: tuple[Array, ...]) -> tuple[State, None]:
            is_mssm, start, end, crossing = plan
            above = functools.partial(_in_mssm, loops=loops, steps=steps, descending=descending)
            return lax.cond(
                is_mssm, above, in_standard, match(y, susy, loops, crossing), start, end
            ), None

        crossing = ends.astype(start.dtype) - begins
        plans = ((begins, ends), (start, middle), (middle, end), (0 * crossing, crossing))
        y = lax.scan(leg, y, tuple(map(jnp.stack, plans)))[0]
    sound = functools.reduce(jnp.logical_and, (jnp.isfinite(x).all() for x in y.values()))
    return {name: x * jnp.where(sound, 1, jnp.nan) for name, x in y.items()}


def _batched(function: Callable[[State, Way], State], y: State, way: Way) -> State:
    """Only what has a batch axis is mapped, so scales that all points share stay single."""
    ranks = {name: RANKS[name] for name in y}, jax.tree.map(lambda _: 0, way)
    shapes = jax.tree.map(lambda x, rank: np.empty((*x.shape[: x.ndim - rank], 0)), (y, way), ranks)
    try:
        batch = np.broadcast_shapes(*(x.shape for x in jax.tree.leaves(shapes)))[:-1]
    except ValueError:
        found = sorted({x.shape[:-1] for x in jax.tree.leaves(shapes)})
        raise ValueError(
            f"The batch shapes {found} of the couplings and scales do not broadcast."
        ) from None

    def spread(x: Array, rank: int) -> Array:
        """The product gives an array from the host its place on an explicit mesh."""
        return jnp.broadcast_to(x, batch + x.shape[x.ndim - rank :]) if x.ndim > rank else x * 1

    axes = jax.tree.map(lambda x, rank: 0 if x.ndim > rank else None, (y, way), ranks)
    for _ in batch:
        function = jax.vmap(function, axes)
    return function(*jax.tree.map(spread, (y, way), ranks))


@functools.partial(jax.jit, static_argnames=("loops", "steps"))
@promoting
def _run(y: State, way: Way, loops: int, steps: int) -> State:
    real = np.result_type(*(x.real.dtype for name, x in y.items() if name[0] == "Y"))
    y = {
        name: x.astype(np.promote_types(real, np.complex64) if RANKS[name] == 2 else real)
        for name, x in y.items()
    }
    if "M" in y and "K" not in y:
        y["K"] = jnp.zeros((3, 3), y["M"].dtype)
    way = jax.tree.map(lambda x: x.astype(real), way)
    return _batched(functools.partial(_one_point, loops=loops, steps=steps), y, way)


def _matching(susy: Susy | None) -> Matching | None:
    if susy is None:
        return None
    if not isinstance(susy, Susy):
        raise TypeError("`susy` must be dj.Susy(scale, tan_beta), or None.")
    eta_b, eta_q, eta_l = (as_real(x, name) for name, x in list(susy._asdict().items())[2:])
    for x in (x for x in susy[2:] if isinstance(x, float | int) and x <= -1):
        raise ValueError(f"A threshold correction must be above -1, not {x}.")
    plain = all(isinstance(x, float | int) and x == 0 for x in susy[2:])
    return Matching(
        jnp.log(as_real(susy.scale, "scale", positive=True)),
        as_real(susy.tan_beta, "tan_beta", positive=True),
        None if plain else (eta_b, eta_q, eta_l),
    )


@jax.jit
def _difference(fine: State, coarse: State) -> Array:
    found = abs(fine["lam"] - coarse["lam"])
    for name in fine.keys() - {"lam"}:
        axes = tuple(range(-RANKS[name], 0))
        size = abs(fine[name]).max(axes)
        found = jnp.maximum(
            found, abs(fine[name] - coarse[name]).max(axes) / jnp.where(size > 1e-30, size, 1)
        )
    return found


@overload
def run(
    couplings: Couplings,
    start: Numbers,
    end: Numbers,
    *,
    susy: Susy | None = None,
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
    loops: int = 2,
    steps: int = 32,
    convention: Convention = "LR",
    error: bool = False,
) -> Couplings | tuple[Couplings, Array]:
    """The couplings at the scale `end`, from those at `start`, both in GeV.

    On the way down, each heavy neutrino goes into `weinberg` at its own mass, and leaves zeros in
    `y_neutrino` and `m_heavy`. A point that meets a Landau pole gives NaN.

    Args:
        couplings: those of the MSSM if `start` is above `susy.scale`. Without `gauge` or
            `quartic`, the measured values are run up to the start; on the way down, the quartic
            then keeps to its measured values.
        start: any scale. It may be an array, as may `end` and the fields of `susy`.
        end: above or below it.
        susy: where the MSSM begins; by default it never does.
        loops: 1 or 2. The neutrinos' couplings always enter at one loop.
        steps: of Runge-Kutta, in each of the two theories.
        convention: of the matrices, as for `ckm`.
        error: also return each point's integration error, from a run with twice the steps. It is
            relative to the largest entry of each matrix.

    Example:
        >>> import diagon_jax as dj
        >>> high = dj.run(dj.data.couplings(), 91.1876, 2e16, susy=dj.Susy(3e3, 10))
        >>> [round(float(g), 2) for g in high.gauge]
        [0.7, 0.7, 0.69]
    """
    y = as_state(couplings, convention)
    loops, steps = whole(loops, "loops", 1, 2), whole(steps, "steps", 1, 10**6)
    first, last = as_real(start, "start", positive=True), as_real(end, "end", positive=True)
    if (
        "g" not in y
        and isinstance(start, float | int)
        and not measured.LOWEST <= math.log(start) <= measured.HIGHEST
    ):
        raise ValueError(
            f"The measured couplings are known from 10 to 1e20 GeV; at {start:g}, give `gauge`."
        )
    way = Way(jnp.log(first), jnp.log(last), _matching(susy))
    found = _run(y, way, loops, steps)
    if not error:
        return as_couplings(found, convention)
    return as_couplings(found, convention), _difference(
        _run(y, way, loops, 2 * steps), found
    ) * 16 / 15
