"""Every public function gives the same under `jit`, an explicit mesh, `vmap` and `shard_map`."""

import pytest
from processes import run_python

PRELUDE = """
import functools, jax, jax.numpy as jnp, numpy as np, diagon_jax as dj
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)
mesh = jax.make_mesh((4,), ("b",))
"""


@pytest.mark.slow
def test_array_functions():
    run_python(
        PRELUDE
        + """
rng = np.random.default_rng(0)
m = rng.normal(size=(8, 3, 3)) + 1j * rng.normal(size=(8, 3, 3))
one, light, pmns = np.diag([1.0, 2, 3]), np.array([0, 1.0, 5]), dj.mixing_matrix(0.5, 0.1, 0.8)
pmns = np.asarray(pmns)
full = lambda m: dj.seesaw_matrix(m, 100 * one)
angle = lambda m: abs(m[:, 0, 0]) / 9
def gradient(m):
    return jax.grad(lambda m: dj.lepton_observables(one, full(m))["pmns_delta"].sum())(m)
def curvature(m):
    f = lambda m: dj.lepton_observables(one, m, degenerate="split")["pmns_theta13"]
    return jax.jvp(lambda m: jax.jvp(f, (m,), (m * m,))[1], (m,), (m * m,))
data = dj.Dataset({"x": dj.Chi2Curve([0, 1, 2], [1, 0, 1])})
data |= {("y", "z"): dj.Correlated([1, 2], one[:2, :2])}
cases = {
    "lepton_observables": lambda m: dj.lepton_observables(one, m, ordering="auto"),
    "Dirac neutrinos": lambda m: dj.lepton_observables(m, one, ordering="inverted", majorana=False),
    "quark_observables": lambda m: dj.quark_observables(one, m),
    "mixing": lambda m: (dj.ckm(m, one), dj.ckm(m[:, :2, :2], one[:2, :2]), dj.pmns(one, full(m))),
    "non_unitarity": lambda m: (
        dj.non_unitarity(dj.pmns(one, full(m))),
        dj.non_unitarity(m_charged=one, m_neutrino=full(m))),
    "seesaws": lambda m: (full(m), dj.seesaw_matrix(one, m, one), dj.seesaw_light(one, m)),
    "casas_ibarra": lambda m: (
        dj.casas_ibarra(light, pmns, [1, 2, 3], m[:, 0], reflect=True),
        dj.casas_ibarra(light, pmns, [1, 2], m[:, 0, 0]),
        dj.casas_ibarra(abs(m[:, 0]), pmns, [1, 2, 3], [1, 2, 3])),
    "construction": lambda m: (
        dj.mixing_matrix(angle(m), 0.1, 0.2), dj.ckm_from_wolfenstein(angle(m), 0.8, 0.1, 0.3),
        dj.ckm_from_gamma(0.2, 0.004, 0.04, angle(m)), dj.dirac_matrix(light, m, pmns),
        dj.majorana_matrix(abs(m[:, 0]), pmns), dj.adj(m)),
    "parameters": lambda m: (
        dj.mixing_parameters(dj.ckm(m, one)), dj.ckm_parameters(dj.ckm(m, one))),
    "diagnose": lambda m: dj.diagnose(m, dj.diagonalize(m)),
    "ortho": lambda m: dj.ortho(jnp.round(m[:, 0].real), m),
    "matrix_function": lambda m: jax.jvp(
        functools.partial(dj.matrix_function, jnp.exp), (m,), (m,)),
    "chi2": lambda m: (
        data.chi2({"x": angle(m), "y": angle(m), "z": 1.0})),
    "extra states": lambda m: (
        dj.diagonalize(m[:, :2], rectangular=True), dj.quark_observables(one, full(m)[:, 2:, 2:]),
        dj.lepton_observables(one, full(m), sterile=True)),
    "rectangles": lambda m: (
        dj.masses(m[:, :, :2]), dj.diagonalize(m[:, :, :2], rectangular=True, backend="portable"),
        jax.grad(lambda m: abs(dj.diagonalize(m[:, :2], rectangular=True).u2).sum())(m)),
    "modular": lambda m: (
        dj.modular.terms("A4", "3", "3", 2, 1j + angle(m)), dj.modular.theta(3, 1j + angle(m))),
    "running": lambda m: dj.run(
        dj.Couplings(m / 9, one / 9, one / 9, one / 9, 1e3 * one), 1e4, 1e2, loops=1, steps=2),
    "running in the MSSM": lambda m: dj.run(
        dj.Couplings(one / 99, one / 99, one / 99, one / 99, 1e3 * (m + m.mT)), 1e4, 1e2,
        susy=dj.Susy(200.0, 5 + angle(m)), loops=1, steps=2),
    "leptogenesis": lambda m: dj.leptogenesis(m / 1e3, 1e10 * one, steps=64),
    "gradient": gradient,
    "curvature": curvature,
}
problems = []
for name, f in cases.items():
    expected = jax.tree.leaves(jax.jit(f)(m))
    try:
        with jax.set_mesh(mesh):
            actual = jax.tree.leaves(jax.jit(f)(jax.device_put(m, P("b"))))
            jax.eval_shape(f, m)
        # Under vmap each point is a batch of one, which the cases index into.
        each = jax.vmap(lambda point: jax.tree.map(lambda x: x[0], f(point[None])))
        for inner in (f, each):
            mapped = jax.shard_map(inner, mesh=mesh, in_specs=P("b"), out_specs=P("b"))
            with jax.set_mesh(mesh):
                traced = jax.jit(mapped).trace(jax.device_put(m, P("b")))
        with jax.set_mesh(mesh):
            actual += jax.tree.leaves(traced.lower().compile()(jax.device_put(m, P("b"))))
    except Exception as error:
        problems.append(f"{name}: {error!r}")
        continue
    for a, b in zip(actual, 2 * expected, strict=True):
        assert_allclose(a, b, rtol=1e-9, atol=1e-12, err_msg=name)
assert not problems, "\\n".join(problems)
"""
    )


def test_fits_and_scans():
    run_python(
        PRELUDE
        + """
space, data = {"m": dj.Matrix(dj.Uniform(1, 2), (2, 2))}, {"y": dj.Gaussian(3.5, 0.1)}
def work():
    scale = jnp.ones((2, 2))  # made under the mesh, if there is one
    predict = lambda p: {"y": dj.masses(scale * p["m"])[1]}
    best = dj.fit(predict, space, data, starts=8)
    rows = dj.scan(predict, space, data, points=100)
    density = dj.LogDensity(predict, space, data)
    return best.params["m"], best.profile("y", [3.4]).delta_chi2, rows["chi2"], density(np.zeros(4))
expected = work()
with jax.set_mesh(mesh):
    actual = work()
for a, b in zip(actual, expected, strict=True):
    assert_allclose(a, b, rtol=1e-9)
"""
    )
