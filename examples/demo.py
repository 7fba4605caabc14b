"""A million Yukawa matrices, a seesaw, and a gradient at a degenerate point."""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

jax.config.update("jax_enable_x64", True)


def rate(function, matrices):
    compiled = jax.jit(function)
    jax.block_until_ready(compiled(matrices))
    began = time.perf_counter()
    jax.block_until_ready(compiled(matrices))
    return len(matrices) / (time.perf_counter() - began)


def speed(count):
    rng = np.random.default_rng(0)
    order_one = rng.normal(size=(count, 3, 3)) + 1j * rng.normal(size=(count, 3, 3))
    yukawas = jnp.asarray(0.22 ** np.add.outer([3, 2, 0], [5, 2, 0]) * order_one)
    native = "diagon_jax_kernel" in jax.jit(dj.diagonalize).lower(yukawas).as_text()
    print(f"1. {count:,} Froggatt-Nielsen matrices, {'native' if native else 'portable'} back end")
    ours = rate(dj.diagonalize, yukawas)
    lapack = rate(jnp.linalg.svd, yukawas)
    residual = dj.diagnose(yukawas, dj.diagonalize(yukawas)).residual.max()
    print(f"   dj.diagonalize  {ours:12,.0f} a second, worst residual {residual:.1e}")
    print(f"   jnp.linalg.svd  {lapack:12,.0f} a second, {ours / lapack:.1f} times slower")


def seesaw():
    dirac = 20 * np.array([[2, 1, -1], [1, 3, 2], [-2, 1, 4]])
    heavy = np.diag([3e12, 5e13, 2e14])
    m = dj.seesaw_matrix(dirac, heavy).astype(complex)
    print("2. The light neutrino masses of a 6x6 seesaw, in eV")
    for name, masses in {
        "dj.diagonalize_symmetric": dj.diagonalize_symmetric(m).masses,
        "the seesaw formula": dj.masses(dj.seesaw_light(dirac, heavy)),
        "LAPACK": jnp.linalg.svd(m)[1][::-1],
    }.items():
        print(f"   {name:25}", *(f"{1e9 * mass:18.12g}" for mass in masses[:3]))


def degenerate_gradient():
    m = jnp.array([[0.0, 1.0], [1.0, 0.0]])

    def ours(m):
        _, u1, u2 = dj.diagonalize(m)
        return (dj.adj(u1) @ u2)[0, 0]

    def lapack(m):
        u, _, vh = jnp.linalg.svd(m)
        return (u @ vh)[0, 0]

    print("3. The gradient of an entry of the polar factor of [[0, 1], [1, 0]]")
    print("   dj.diagonalize ", jax.grad(ours)(m).tolist())
    print("   jnp.linalg.svd ", jax.grad(lapack)(m).tolist())


if __name__ == "__main__":
    speed(int(sys.argv[1]) if sys.argv[1:] else 10**6)
    seesaw()
    degenerate_gradient()
