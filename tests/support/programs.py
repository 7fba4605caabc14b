"""Functions of six positive numbers, with the constructs that a user's model may hold."""

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import lax

import diagon_jax as dj
from diagon_jax.model.parameters.elementary import cos_sin


def long_chain(x):
    for _ in range(15):
        x = 0.9 * x + 0.1 * x * jnp.exp(-x)
    return {"slice": x[::2], "complex": lax.complex(x, -x), "both": jnp.concatenate([x, x])}


def flavour(x):
    m = (x[:3, None] * jnp.exp(1j * x[3:] * x[:3, None]) + np.eye(3)) * np.array([0.01, 0.1, 1])
    return dj.quark_observables(m, m.T + 0.3), dj.diagonalize_symmetric(m + m.T).masses


def loops(x):
    pair = x.reshape(2, 3)
    return (
        lax.map(lambda row: (row.sum() * x[0], row**2), pair),
        lax.scan(lambda c, row: (c * row, c + row), x[:3], pair),
        lax.scan(lambda _, row: (None, row * pair[0]), None, pair, reverse=True)[1],
        lax.scan(lambda *_: (None, 2.5), None, length=2)[1],
        lax.map(jnp.sin, x),
        lax.while_loop(lambda y: y < 50, lambda y: 2 * y, x[0]),
        lax.cond(x[1] > 1, jnp.log, jnp.cos, x),
        cos_sin(x),
    )


@jax.custom_vjp
def halved(x):
    return x / 2


halved.defvjp(lambda x: (x / 2, None), lambda _, g: (g / 2,))


def transformed(x):
    slope = jax.grad(lambda y: jnp.arctan2(halved(y), y[0]).sum())
    return slope(x), halved(x), jax.checkpoint(jnp.tanh)(x), jax.nn.relu(x - 1), x, 3.0


def angles(x):
    single = x.astype(np.float32)
    return jnp.angle(x - 1 + 1j * x[::-1]), lax.atan2(x, -1.0), jnp.arctan2(single, single).round(3)


def outside(x):
    shape = jax.ShapeDtypeStruct(x.shape, x.dtype)
    key = jax.random.fold_in(jax.random.key(0), (10 * x[0]).astype(int))
    return (
        jax.pure_callback(np.cbrt, shape, x, vmap_method="expand_dims"),
        jax.random.normal(key, (2,)),
        jax.scipy.special.gammaln(x),
        jnp.linalg.inv(x[:4].reshape(2, 2) + 3 * np.eye(2)),
    )


def integers(x):
    k = (7 * (x - 1)).astype(np.int32)
    flags = (k > 0) ^ ~(x < 0.5) | (k == -2) & (x != x[0])
    return (
        *(k // 2, lax.div(k, np.int32(2)), k % 3, k >> 1, k**2, abs(k), jnp.sign(k), ~k, flags),
        *(x[k % 6], x.at[k % 6].add(1), jnp.argmax(x), flags.sum(), flags.any(), flags.all()),
        lax.select_n(k % 3, x, -x, 2 * x),
        lax.convert_element_type(k, bool),
    )


def shapes(x):
    m = x.reshape(2, 3)
    return (
        *(m.T, m[:, ::-1], m[1:, ::2], jnp.pad(m, 1), jnp.tril(m), jnp.stack([m, -m], 1)),
        *(jnp.split(x, [1, 4]), jnp.unstack(m, axis=1), m.max(0), m.min(1), m.prod(), m @ m.T),
        lax.reshape(m, (6,), (1, 0)),
        lax.broadcast_in_dim(m[:1], (4, 2, 3), (0, 2)),
        lax.broadcasted_iota(float, (2, 3), 1),
        jnp.einsum("ij,ik,l->kilj", m, m, x),
    )


def arithmetic(x):
    z = x[:3] - 1 + 1j * x[3:]
    y = x - 1
    return (
        *(z**-2, z**3, y**0, z / z[0], abs(z), jnp.sign(z), jnp.sqrt(z), jnp.log(z), z.conj()),
        *(jnp.sqrt(y), y / 0, jnp.maximum(jnp.log(y), 0), jnp.isfinite(jnp.log(y)), jnp.floor(y)),
        *(y % 0.3, x**y, lax.rsqrt(x), jnp.sign(y), jnp.clip(y, 0, 0.5), jnp.square(z)),
        *(jnp.log1p(x), jnp.expm1(y), jnp.tan(y), jnp.arcsin(y), jnp.sinh(z), jnp.cosh(z)),
        lax.complex(y, y / 0).real,
    )


PROGRAMS = {
    f.__name__: f
    for f in (
        long_chain,
        flavour,
        loops,
        transformed,
        angles,
        outside,
        integers,
        shapes,
        arithmetic,
    )
}
