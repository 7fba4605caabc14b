"""A user's script through the main calls. It is not run: mypy must accept it."""

import jax
import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

masses, u1, u2 = dj.diagonalize([[0, 2], [1, 0]])
diagonal: jax.Array = u1 @ jnp.eye(2) @ dj.adj(u2)
lightest = float(dj.diagonalize_symmetric(np.eye(3)).masses[0])
angle = float(dj.quark_observables(np.eye(3), np.ones((3, 3)))["ckm_theta12"])
v_us = abs(dj.ckm(np.eye(3), np.ones((3, 3)))[0, 1])

top = dj.run(dj.data.couplings(), 91.1876, 2e16, susy=dj.Susy(3e3, 10)).y_up[2, 2]
couplings = dj.Couplings(np.eye(3), np.eye(3), np.eye(3), np.ones((3, 2)), [[1e10, 0], [0, 1e12]])
low, error = dj.run(couplings, 2e16, 2e12, error=True)
eta_b = float(dj.leptogenesis(low.y_neutrino, low.m_heavy, low.y_charged)["eta_B"])


def predict(p: dict[str, jax.Array]) -> dict[str, jax.Array]:
    return dj.lepton_observables(np.diag([1, 2, 3]), p["m"])


space = {"m": dj.Matrix(dj.Complex(dj.LogUniform(1e-3, 0.3)), symmetry="symmetric")}
data = dj.data.nufit(correlated=True) | {"m_sum": dj.UpperLimit(0.12, 0.95)}
best = dj.fit(predict, space, data, starts=64)
for start, end in best.ranges("m_sum", sigma=3):
    print(f"{end - start:.3f}", best.errors["abs(m[0,0])"] + best.chi2)
print(best.profile("m_sum").delta_chi2.min(), best.to_latex(rows=["m_sum"]).upper())
dj.plot.contour(best, "m_sum", "pmns_delta", confidence=(0.68, 0.95)).set_title("A texture")

rows = dj.scan(predict, space, data, points=1000, keep=lambda row: row["chi2"] < 100)
print(rows["chi2"].mean(), dj.read_matrices("m.txt").shape)
