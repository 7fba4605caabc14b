"""Derivatives along one direction, by JAX and by mpmath."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np


def tangent(f, m, dm):
    return jax.jvp(f, (jnp.asarray(m),), (jnp.asarray(dm),))[1]


def curvature(f, m, dm):
    return tangent(lambda x: tangent(f, x, dm), m, dm)


def exact_derivative(f, m, dm, order=1):
    """A central difference at 150 digits, of a function from an mpmath matrix to a list."""
    with mpmath.workdps(150):
        step = mpmath.mpf(10) ** -40
        m = mpmath.matrix(m.tolist())
        dm = mpmath.matrix(dm.tolist())
        up, middle, down = (np.array(f(m + k * step * dm)) for k in (1, 0, -1))
        change = (up - down) / (2 * step) if order == 1 else (up - 2 * middle + down) / step**2
        return change.astype(complex)


def exact_svd(m):
    """Ascending masses, with the left and right vectors as columns."""
    u, s, vh = (np.array(x.tolist()) for x in mpmath.svd_c(m))
    return s[::-1, 0], u[:, ::-1], vh.conj().T[:, ::-1]
