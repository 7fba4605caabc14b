"""Figures from other programs and from papers; each check in reference.json names its source."""

import functools
import json
from pathlib import Path

import jax
import numpy as np
import pytest

import diagon_jax as dj
from diagon_jax.running import mssm, standard_model
from diagon_jax.running.couplings import as_couplings, as_dict
from diagon_jax.running.notation import LOOP, Squares, beta_functions, loop_sum
from diagon_jax.running.susy_matching import SusyMatching, match

CHECKS = json.loads((Path(__file__).parent / "reference.json").read_text())
SECTORS = {"Yu": ("u", "c", "t"), "Yd": ("d", "s", "b"), "Ye": ("e", "mu", "tau")}
ANGLES = ("theta12", "theta13", "theta23", "delta")


def arrays(values):
    return {
        k: np.array(x["re"]) + 1j * np.array(x["im"]) if isinstance(x, dict) else np.array(x)
        for k, x in values.items()
    }


def beta(state, model, term, zhang):
    theory = {"SM": standard_model, "MSSM": mssm}[model]
    y = arrays(state)
    assert not zhang
    squares = Squares.of(y)
    first = beta_functions(y, loop_sum(theory.one_loop(y, squares), {}))
    if term == 1:
        return {name: x / LOOP for name, x in first.items()}
    return {
        name: (x - first[name]) / LOOP**2
        for name, x in beta_functions(y, theory.rates(y, 2)).items()
    }


def ran(y, start, end, loops, model=None, steps=200, susy=None, tan_beta=1, eta_b=0, zhang=True):
    susy = dj.Susy(susy or 1.0, tan_beta, eta_b) if susy or model == "MSSM" else None
    return as_dict(
        dj.run(as_couplings(y, "LR"), start, end, loops=loops, steps=steps, susy=susy), "LR"
    )


def run(state, **options):
    return ran(arrays(state), **options)


def figures(figures, **options):
    y = {
        symbol: np.diag([figures[f"y{x}"] + 0j for x in names]) for symbol, names in SECTORS.items()
    }
    y["Yd"] = dj.mixing_matrix(*(figures.get(name, 0.0) for name in ANGLES)) @ y["Yd"]
    y = ran(
        y | {"g": np.array([figures[f"g{i}"] for i in "123"]), "lam": figures.get("lam", 0.0)},
        **options,
    )
    actual = {f"g{i + 1}": g for i, g in enumerate(y["g"])} | {
        "lam": y["lam"],
        "g1/g2": y["g"][0] / y["g"][1],
    }
    for symbol, names in SECTORS.items():
        actual |= zip((f"y{x}" for x in names), dj.masses(y[symbol]), strict=True)
    return actual | {name: dj.quark_observables(y["Yu"], y["Yd"])[f"ckm_{name}"] for name in ANGLES}


def round_trip(state, tan_beta, eta_b, eta_q, eta_l):
    susy = SusyMatching(0.0, tan_beta, (eta_b, eta_q, eta_l))
    y = arrays(state)
    return jax.jit(lambda y: match(match(y, susy, 2, 1), susy, 2, -1))(y)


KINDS = {"beta": beta, "run": run, "figures": figures, "tower": figures, "round trip": round_trip}
KINDS["seesaw"] = functools.partial(run, steps=32)


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check["name"])
def test_reference(check):
    actual = KINDS[check["kind"]](**check["inputs"])
    rtol = check["rtol"]
    for name, expected in arrays(check["expected"]).items():
        share = rtol.get(name, rtol["*"]) if isinstance(rtol, dict) else rtol
        assert abs(actual[name] - expected).max() <= check["atol"].get(
            name, share * abs(expected).max()
        ), name


def test_minimal_so10_through_three_thresholds():
    """The point of Dueck and Rodejohann (arXiv:1306.4468), against RGE++ (Deppisch and Herren).

    One index of its beta function of M was corrected. It sets thresholds at the starting masses
    and lacks Zhang's terms, which moves the neutrino sector by 0.3%.
    """
    f12 = 1.22057e-5 - 1.39062e-5j
    f13 = -1.49653e-4 + 8.30809e-5j
    f23 = 3.76355e-4 + 2.15049e-4j
    f = np.array(
        [
            [-2.25817e-6 + 7.40559e-6j, f12, f13],
            [f12, -2.06635e-4 - 1.34686e-5j, f23],
            [f13, f23, -7.01333e-4 - 7.53673e-4j],
        ]
    )
    h = np.diag([1.15249e-6, 6.71983e-5, 6.70159e-3])
    r = -63.9043
    s = 0.409807 - 0.0420522j
    high = dj.Couplings(
        y_up=r * (h + s * f),
        y_down=h + f,
        y_charged=h - 3 * f,
        y_neutrino=r * (h - 3 * s * f),
        m_heavy=f / 3.39236e-16,
        gauge=(0.579086, 0.521435, 0.526626),
        quartic=0.0,
    )
    low = dj.run(high, 2e16, 91.1876, loops=1, convention="RL")
    observables = dj.yukawa_observables(low, convention="RL")
    vev_ratio = 174.104 / (246 / 2**0.5)

    def compare(names, expected, rtol, factor=1):
        values = [factor * observables[name] for name in names.split()]
        np.testing.assert_allclose(values, expected, rtol=rtol, err_msg=names)

    np.testing.assert_allclose(low.gauge, [0.4614248, 0.6518395, 1.2143], rtol=3e-5)
    compare("m_u m_c m_t", [0.001313367, 0.7065931, 161.2227], 3e-5, vev_ratio)
    compare("m_d m_s m_b", [0.002971432, 0.06877959, 2.889267], 3e-5, vev_ratio)
    compare("m_e m_mu m_tau", [0.0004889299, 0.1015651, 1.740278], 3e-5, vev_ratio)
    ckm = [0.2266949, 0.00342502, 0.04172132, 1.252846]
    compare("ckm_theta12 ckm_theta13 ckm_theta23 ckm_delta", ckm, 3e-5)
    compare("m_1 m_2 m_3", [0.002406949, 0.009012478, 0.0498052], 3e-3, vev_ratio**2)
    pmns = [0.5784524, 0.1363548, 0.6280143, 5.945523]
    compare("pmns_theta12 pmns_theta13 pmns_theta23 pmns_delta", pmns, 3e-3)
