"""Derivatives on JAX's default device, against polynomials in the entries."""

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj


def gram_by_factors(m):
    masses, u1, _ = dj.diagonalize(m)
    return (dj.adj(u1) * masses[..., None, :] ** 2) @ u1


def gram(m):
    return m @ dj.adj(m)


@pytest.mark.parametrize("n", [3, 6, 9])
def test_forward_and_reverse_derivatives_of_masses_and_vectors(rng, n):
    m, direction = rng.normal(size=(2, 100, n, n, 2)) @ [1, 1j]

    def both_ways(function):
        forward = jax.jvp(function, (m,), (direction,))[1]
        reverse = jax.vjp(function, m)[1](direction)[0]
        return forward, reverse

    actual = jax.jit(lambda: both_ways(gram_by_factors))()
    assert_allclose(actual, jax.jit(lambda: both_ways(gram))(), atol=1e-10)


def test_the_gradient_at_equal_masses(rng):
    m = 2 * jnp.linalg.qr(rng.normal(size=(100, 3, 3)))[0]
    gradient = jax.jit(jax.grad(lambda m: (dj.masses(m) ** 2).sum()))(m)
    assert_allclose(gradient, 2 * m, atol=1e-13)
