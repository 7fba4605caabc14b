"""Joins the theories that lie between two scales, for one point."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.running import measured, mssm, standard_model
from diagon_jax.running.couplings import CouplingDict
from diagon_jax.running.integration import Trajectory, integrate
from diagon_jax.running.susy_matching import SusyMatching, match

# A fit may stray to a tan beta at which the measured masses would meet a Landau pole. The default
# gauge couplings then run with these Yukawa couplings at the SUSY scale, which just avoid one.
LARGEST_DEFAULT_YUKAWAS = {"Yu": 1.05, "Yd": 1.05, "Ye": 0.7}
# These steps give the default gauge couplings to 1e-7.
DEFAULT_GAUGE_STEPS = 24


class ScaleInterval(NamedTuple):
    """Where a run goes, in t = ln(mu / GeV)."""

    start: Array
    end: Array
    susy: SusyMatching | None
    starts_in_mssm: Array  # whether the given couplings are those of the MSSM


class _Leg(NamedTuple):
    """A part of the interval that lies in one theory."""

    is_mssm: Array
    start: Array
    end: Array
    matching: Array  # the direction of the matching that comes before it, as `match` takes it


def _default_gauge(interval: ScaleInterval, loops: int) -> Array:
    """The measured gauge couplings, run up to the start."""
    if interval.susy is None:
        return measured.third_family(interval.start, loops)["g"]
    susy = interval.susy
    t = jnp.where(interval.starts_in_mssm, susy.t, interval.start)
    direction = interval.starts_in_mssm.astype(t.dtype)
    y = match(measured.third_family(t, loops), susy._replace(etas=None), loops, direction)
    if susy.etas is not None:
        y["Yd"] = y["Yd"] / (1 + direction * susy.etas[0])
    for name, largest in LARGEST_DEFAULT_YUKAWAS.items():
        y[name] = jnp.minimum(y[name], largest)
    trajectory = integrate(
        mssm,
        Trajectory.beginning(y, t),
        t,
        interval.start,
        loops=loops,
        steps=DEFAULT_GAUGE_STEPS,
        descending=jnp.array(False),
    )
    return trajectory.y["g"]


def _legs(interval: ScaleInterval, susy: SusyMatching) -> _Leg:
    """Two legs, stacked. The second has no length if the run stays in one theory."""
    ends_in_mssm = interval.end > susy.t
    middle = jnp.where(interval.starts_in_mssm == ends_in_mssm, interval.end, susy.t)
    direction = ends_in_mssm.astype(middle.dtype) - interval.starts_in_mssm
    return _Leg(
        is_mssm=jnp.stack([interval.starts_in_mssm, ends_in_mssm]),
        start=jnp.stack([interval.start, middle]),
        end=jnp.stack([middle, interval.end]),
        matching=jnp.stack([0 * direction, direction]),
    )


def evolve(y: CouplingDict, interval: ScaleInterval, loops: int, steps: int) -> Trajectory:
    """The couplings at the end of the interval. If one of them is not finite, all are NaN."""
    start, end, susy, _ = interval
    descending = end < start
    follows_curve = descending & ("lam" not in y)

    def with_measured_quartic(y: CouplingDict, t: Array) -> CouplingDict:
        """A quartic coupling that was not given follows its measured curve on the way down."""
        return y | {"lam": jnp.where(follows_curve, measured.quartic(t, loops), y["lam"])}

    run = functools.partial(integrate, loops=loops, steps=steps, descending=descending)
    in_mssm = functools.partial(run, mssm)
    in_standard_model = functools.partial(run, standard_model, prescribed=with_measured_quartic)

    if "g" not in y:
        y = y | {"g": _default_gauge(interval, loops)}
    if "lam" not in y:
        highest = start if susy is None else jnp.minimum(start, susy.t)
        y = y | {"lam": measured.quartic(highest, loops)}
    trajectory = Trajectory.beginning(y, start)

    def along(trajectory: Trajectory, leg: _Leg) -> tuple[Trajectory, None]:
        assert susy is not None
        matched = trajectory._replace(y=match(trajectory.y, susy, loops, leg.matching))
        return lax.cond(leg.is_mssm, in_mssm, in_standard_model, matched, leg.start, leg.end), None

    if susy is None:
        trajectory = in_standard_model(trajectory, start, end)
    else:
        trajectory, _ = lax.scan(along, trajectory, _legs(interval, susy))

    finite = jnp.stack([jnp.isfinite(value).all() for value in trajectory.y.values()]).all()
    marked = {name: value * jnp.where(finite, 1, jnp.nan) for name, value in trajectory.y.items()}
    return trajectory._replace(y=marked)
