"""Steps from which the tests compose programs. Each makes a vector of six numbers from two such.

The numbers stay between -1 and 1, and each step is smooth or has rare jumps, so rounding cannot
grow into a difference between two engines.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import diagon_jax as dj

GRID = np.sin(np.arange(1.0, 7))  # keeps equal operands, and constant ones, off ties and jumps


def places(x):
    """Return indices, some of which are out of range."""
    return jnp.floor(7.3 * x + GRID).astype(int)


def on_positive(function):
    return lambda x, y: function(0.5 + 0.4 * x) * y


def on_complex(function):
    def step(x, y):
        z = function(lax.complex(x + 2, y))
        return z.real + z.imag

    return step


def matrix(x, y):
    return jnp.outer(x[:3], y[3:]) + 1j * jnp.outer(y[:3], x[3:]) + np.diag([3, 9, 27])


def mixing(x, y):
    masses, u, _ = dj.diagonalize(matrix(x, y))
    return jnp.append(jnp.log(masses), abs(u[0]) ** 2)


def solved(x, y):
    m = matrix(x, y)
    return jnp.append(
        jnp.linalg.solve(m, y[:3] + 0j).real, jnp.linalg.cholesky(m @ dj.adj(m))[2].real / 30
    )


def counted(x, y):
    """Count the doublings that take a number beyond 9, which differs from lane to lane."""
    start = lax.stop_gradient(abs(x[0])) + 0.013
    _, count = lax.while_loop(lambda c: c[0] < 9, lambda c: (2 * c[0], c[1] + 1), (start, 0))
    return y * count / 9


def integer_arithmetic(x, y):
    k = places(x).astype(np.int32) * 2**29 + places(y).astype(np.int32)
    bits = ((k * k) >> 3) ^ (k << 2) | (~k & 5)
    return x + (bits % 7 + k // 3 % 2 + jnp.sign(k) - jnp.minimum(k, 0) % 3).astype(float) / 9


POSITIVE = "sqrt rsqrt cbrt log log1p asin acos atanh exp exp2 expm1 tan erf erfc logistic"
STEPS = {
    **{name: on_positive(getattr(lax, name)) for name in POSITIVE.split()},
    **{
        f"complex {name}": on_complex(getattr(lax, name))
        for name in ("sqrt", "log", "exp", "sin", "cos", "sinh", "cosh", "sign", "conj", "square")
    },
    "complex quotient": on_complex(lambda z: abs(z) / z**2 + z ** (0.3 * z)),
    "arithmetic": lambda x, y: x * y - x / (2 + y) + (2 + x) ** y - x**3,
    "angles": lambda x, y: (
        jnp.arctan2(x, 2 + y) + jnp.arctan(y) + jnp.arcsinh(x) - jnp.arccosh(3 + y)
    ),
    "extremes": lambda x, y: (
        jnp.maximum(x, y + GRID) - jnp.minimum(x, GRID) + x.max() + abs(y + GRID)
    ),
    "rounding": lambda x, y: (x + GRID) % 0.7 + jnp.round(3 * y + GRID) / 3 - jnp.ceil(x + GRID),
    "choices": lambda x, y: jnp.where((x < y + GRID) & (y >= GRID) | (x > 0.9), x, -y),
    "branches": lambda x, y: lax.switch(places(x)[0], [jnp.sin, jnp.cos, jnp.negative], y),
    "gather": lambda x, y: x[places(y)] + y.at[places(x)].get(mode="fill", fill_value=0.3),
    "slices": lambda x, y: lax.dynamic_update_slice(
        x, lax.dynamic_slice(y, places(x)[:1], [2]), places(y)[:1]
    ),
    "scatter": lambda x, y: x.at[places(x)].add(y).at[places(y)[0]].set(y[1]),
    "moves": lambda x, y: jnp.roll(x, 2) + y.reshape(2, 3).T.ravel()[::-1] + jnp.pad(x[1:5], 1),
    "sums": lambda x, y: x.cumsum() * y.sum() + jnp.cumprod(y) + x @ y + jnp.argmin(x + GRID) / 9,
    "sort": lambda x, y: jnp.sort(x + GRID) + y[jnp.argsort(x - GRID)],
    "scan": lambda x, y: lax.scan(lambda c, z: (c * z + y[0], c), y[1], x, reverse=True)[1],
    "gradient": lambda x, y: jax.grad(lambda x: (jnp.sin(x) * y[::-1]).prod())(x),
    **{step.__name__: step for step in (mixing, solved, counted, integer_arithmetic)},
}


def composed(steps):
    """Return the function that takes these steps, each on two of the vectors before it."""

    def function(x):
        vectors = [x]
        for name, first, second in steps:
            result = STEPS[name](vectors[first % len(vectors)], vectors[second % len(vectors)])
            vectors.append(jnp.tanh(result / 2))
        return jnp.concatenate(vectors)

    return function
