"""A batch that is spread over all devices that are present stays so, and gives the same numbers."""

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose

import diagon_jax as dj


def test_masses_and_their_gradient(rng):
    sharding = NamedSharding(
        Mesh(np.array(jax.local_devices()), ("batch",)), PartitionSpec("batch")
    )
    m = rng.normal(size=(64 * jax.local_device_count(), 3, 3))
    spread = jax.device_put(m, sharding)
    masses = jax.jit(dj.masses)(spread)
    gradient = jax.jit(jax.grad(lambda m: (dj.masses(m) ** 2).sum()))(spread)
    assert masses.devices() == gradient.devices() == set(jax.local_devices())
    assert_allclose(masses, np.linalg.svdvals(m)[:, ::-1], atol=1e-13)
    assert_allclose(gradient, 2 * m, atol=1e-13)
