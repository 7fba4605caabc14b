"""The modular S4' model from blind starts, beside optimistix and FlavorPy if they are installed.

    python benchmarks/fits.py

FlavorPy fits only ratios, so all three fit the ratio of the splittings and not the scale.
"""

import contextlib
import importlib.util
import io
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import s4_by_hand
from timing import compiled, header, race, row, start

import diagon_jax as dj
from diagon_jax.model.model import Model

SPACE = s4_by_hand.SPACE | {"scale": 1.0}
DATA = s4_by_hand.DATA.without("dm2_21", "dm2_3l") | {
    "dm2_21/dm2_3l": dj.Gaussian(0.03002, 0.00046)
}
FLAVORPY_NAMES = {
    **{f"pmns_sin2_theta{ij}": f"s{ij}^2" for ij in ("12", "13", "23")},
    **{"m_e/m_mu": "me/mu", "m_mu/m_tau": "mu/mt", "dm2_21/dm2_3l": "r"},
}


def report(name, chi2, running, compiling):
    good = int((chi2 < 1).sum())
    row(
        name,
        len(chi2),
        good,
        f"{running:.2f}",
        f"{compiling:.1f}",
        f"{good / running:.3g}",
        f"{np.nanmin(chi2):.0e}",
    )


def ours(name, space, data):
    """The second fit compiles nothing, so the first one's extra time is that of compiling."""
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        best = dj.fit(s4_by_hand.predict, space, data, starts=512, generations=0)
        seconds.append(time.perf_counter() - began)
    first, second = seconds
    report(name, best.starts.chi2, second, first - second)


def with_optimistix(max_steps):
    import optimistix

    model = Model(s4_by_hand.predict, SPACE, DATA)
    solver = optimistix.LevenbergMarquardt(rtol=1e-8, atol=1e-8)

    def pulls(z, _):
        return model.residuals(model.settings, (1 + jnp.sin(z)) / 2)  # it has no bounds of its own

    def solve(z):
        end = optimistix.least_squares(pulls, solver, z, max_steps=max_steps, throw=False).value
        return jnp.sum(pulls(end, None) ** 2)

    starts = np.arcsin(np.random.default_rng(0).uniform(-1, 1, (512, model.space.size)))
    call, compiling = compiled(jax.vmap(solve), starts)
    report(f"optimistix, {max_steps} steps", np.asarray(call()), race([call], 2)[0], compiling)


def with_flavorpy(starts=24):
    import flavorpy.modelfitting as flavorpy

    def chi2_of(item):
        value, plus, minus, *_ = item.summary()
        if getattr(item, "three_sigma", None) is None:
            return lambda x: ((x - value) / plus) ** 2
        low, high = item.three_sigma
        below = value - minus
        above = value + plus
        edges = [
            low - 1000 * (below - low),
            low,
            below,
            value,
            above,
            high,
            high + 1000 * (high - above),
        ]
        return lambda x: np.interp(x, edges, [-2003, -3, -1, 0, 1, 3, 2003]) ** 2

    def matrix(which):
        return lambda p: s4_by_hand.mass_matrices(
            {k: float(p[k]) for k in free} | {"scale": 1}, np
        )[which]

    np.random.seed(0)
    free = {name: spec for name, spec in SPACE.items() if name != "scale"}
    space = flavorpy.ParameterSpace()
    for name, spec in free.items():
        space.add_dim(
            name,
            lambda spec=spec: np.random.uniform(spec.low, spec.high),
            min=spec.low,
            max=spec.high,
        )
    data = flavorpy.ExperimentalData(
        data={FLAVORPY_NAMES[k]: chi2_of(item) for k, item in DATA.items()}
    )
    model = flavorpy.FlavorModel(
        matrix(0),
        matrix(1),
        parameterspace=space,
        experimental_data=data,
        fitted_observables=list(data.data),
    )
    running = 0
    chi2 = []
    for _ in range(starts):
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            stages = model.make_fit(points=1)
        running += time.perf_counter() - began
        ends = ({k: stage[k] for k in free} | {"scale": 1.0} for _, stage in stages.iterrows())
        chi2.append(min(float(DATA.chi2(s4_by_hand.predict(p))) for p in ends))
    report("FlavorPy", np.array(chi2), running, 0)


if __name__ == "__main__":
    start()
    header(
        "Modular S4'",
        "Fitter",
        "Starts",
        "chi2 < 1",
        "Run (s)",
        "Compile (s)",
        "chi2 < 1 a second",
        "Best chi2",
    )
    ours("`dj.fit`", SPACE, DATA)
    if importlib.util.find_spec("optimistix"):
        with_optimistix(100)
        with_optimistix(300)
    if importlib.util.find_spec("flavorpy"):
        with_flavorpy()
