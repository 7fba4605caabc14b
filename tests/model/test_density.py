"""The log posterior, against its moments in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

import diagon_jax as dj


def test_log_density_is_the_posterior():
    space = {"x": dj.LogUniform(1, 100), "eta": dj.Phase()}
    data = {"log": dj.Gaussian(2, 0.3), "eta": dj.Gaussian(0.1, 0.4, period=2 * np.pi)}
    density = dj.LogDensity(
        lambda p: {"log": jnp.log(p["x"]), "eta": p["eta"]}, space, data, around={"x": 5, "eta": 0}
    )
    z = np.stack(np.meshgrid(*[np.linspace(-4, 4, 201)] * 2), -1).reshape(-1, 2)
    weights = np.exp(jax.jit(jax.vmap(density))(z))
    p = density.params(z)
    assert_allclose(np.average(np.log(p["x"]), weights=weights), 2, rtol=1e-6)
    assert_allclose(
        np.average(np.exp(1j * p["eta"]), weights=weights), np.exp(0.1j - 0.08), rtol=1e-6
    )
    assert_allclose(density.position(density.params(z[77])), z[77], rtol=1e-9)
    broken = dj.LogDensity(lambda p: {"log": jnp.log(-p["x"]), "eta": 0.0}, space, data)
    assert broken(np.zeros(2)) == -np.inf
