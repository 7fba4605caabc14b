"""Figures from other programs and from papers; each check in reference.json names its source."""

import functools
import json
from pathlib import Path

import jax
import numpy as np
import pytest

import diagon_jax as dj
from diagon_jax.running import mssm, standard
from diagon_jax.running.algebra import LOOP, Squares, assembled
from diagon_jax.running.couplings import as_couplings, as_state
from diagon_jax.running.matching import Matching, match

CHECKS = json.loads((Path(__file__).parent / "reference.json").read_text())
SECTORS = {"Yu": ("u", "c", "t"), "Yd": ("d", "s", "b"), "Ye": ("e", "mu", "tau")}
ANGLES = ("theta12", "theta13", "theta23", "delta")


def arrays(values):
    return {
        k: np.array(x["re"]) + 1j * np.array(x["im"]) if isinstance(x, dict) else np.array(x)
        for k, x in values.items()
    }


def beta(state, model, term, zhang):
    theory, y = {"SM": standard, "MSSM": mssm}[model], arrays(state)
    assert not zhang
    squares = Squares.of(y)
    first = assembled(y, theory.one_loop(y, squares), {})
    if term == 1:
        return {name: x / LOOP for name, x in first.items()}
    return {name: (x - first[name]) / LOOP**2 for name, x in theory.beta(y, 2).items()}


def ran(y, start, end, loops, model=None, steps=200, susy=None, tan_beta=1, eta_b=0, zhang=True):
    susy = dj.Susy(susy or 1.0, tan_beta, eta_b) if susy or model == "MSSM" else None
    return as_state(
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
    found = {f"g{i + 1}": g for i, g in enumerate(y["g"])} | {
        "lam": y["lam"],
        "g1/g2": y["g"][0] / y["g"][1],
    }
    for symbol, names in SECTORS.items():
        found |= zip((f"y{x}" for x in names), dj.masses(y[symbol]), strict=True)
    return found | {name: dj.quark_observables(y["Yu"], y["Yd"])[f"ckm_{name}"] for name in ANGLES}


def round_trip(state, tan_beta, eta_b, eta_q, eta_l):
    susy, y = Matching(0.0, tan_beta, (eta_b, eta_q, eta_l)), arrays(state)
    return jax.jit(lambda y: match(match(y, susy, 2, 1), susy, 2, -1))(y)


KINDS = {"beta": beta, "run": run, "figures": figures, "tower": figures, "round trip": round_trip}
KINDS["seesaw"] = functools.partial(run, steps=32)


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check["name"])
def test_reference(check):
    found, rtol = KINDS[check["kind"]](**check["inputs"]), check["rtol"]
    for name, expected in arrays(check["expected"]).items():
        share = rtol.get(name, rtol["*"]) if isinstance(rtol, dict) else rtol
        assert abs(found[name] - expected).max() <= check["atol"].get(
            name, share * abs(expected).max()
        ), name
