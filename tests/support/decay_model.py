"""A damped oscillation with three free parameters, which several tests fit."""

import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

TIMES = np.linspace(0, 3, 6)
COUNTS = np.array([10.1, 5.0, 3.7, 3.1, 1.5, 0.7])
SPACE = {"size": dj.LogUniform(1, 100), "rate": dj.Uniform(0, 3), "eta": dj.Phase(), "depth": 0.2}
DATA = {f"n{i}": dj.Gaussian(count, 0.2) for i, count in enumerate(COUNTS)}


def decay(p):
    counts = (
        p["size"] * jnp.exp(-p["rate"] * TIMES) * (1 + p["depth"] * jnp.cos(3 * TIMES + p["eta"]))
    )
    extras = {
        "life": 1 / p["rate"],
        "all": counts,
        "z": jnp.exp(1j * p["eta"]),
        "fast": p["rate"] > 1,
    }
    return dict(zip(DATA, counts, strict=True)) | extras
