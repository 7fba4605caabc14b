"""The minimal seesaw, with two heavy neutrinos 1% apart: what their mixing can be.

The full 5x5 matrix is diagonalised at every point, and kept if the light states still fit NuFIT.

python examples/minimal_seesaw.py [POINTS]
"""

import sys

import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot

import diagon_jax as dj

CHARGED = np.diag([0.000511, 0.1057, 1.777])
DATA = dj.data.nufit(curves=True)
ANGLES = [f"pmns_sin2_theta{k}" for k in (12, 13, 23)]
SPACE = {name: dj.Uniform(*dj.data.nufit()[name].three_sigma) for name in ANGLES} | {
    **dict.fromkeys(("delta", "alpha"), dj.Phase()),
    "M": dj.LogUniform(0.1, 100),  # GeV
    "z": dj.Complex(real=dj.Uniform(0, np.pi), imag=dj.Uniform(-7, 7)),
}


def predict(p):
    mixing = dj.mixing_matrix(
        *(jnp.arcsin(p[name] ** 0.5) for name in ANGLES), p["delta"], p["alpha"]
    )
    light = np.sqrt([0, 7.537e-5, 2.511e-3])
    heavy = 1e9 * p["M"] * np.array([1, 1.01])  # eV
    full = dj.seesaw_matrix(dj.casas_ibarra(light, mixing, heavy, p["z"]), jnp.diag(heavy))
    observables = dj.lepton_observables(CHARGED, full, sterile=True)
    each = {a: observables[f"U2_{a}4"] + observables[f"U2_{a}5"] for a in ("e", "mu", "tau")}
    total = sum(each.values())
    return observables | {"total U^2": total} | {f"{a} share": x / total for a, x in each.items()}


def draw(points):
    rows = dj.scan(predict, SPACE, DATA, points=points, keep=lambda row: row["chi2"] < 12)
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    dj.plot.density(rows, "e share", "mu share", ax=left)
    dj.plot.density(rows, "M", "total U^2", log=(True, True), ax=right).set_xlabel("M (GeV)")
    return rows, figure


if __name__ == "__main__":
    rows, figure = draw(float(sys.argv[1]) if sys.argv[1:] else 300_000)
    figure.savefig("minimal_seesaw.png")
    print(f"{len(rows):,} points are allowed; see minimal_seesaw.png")
