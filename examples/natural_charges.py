"""All Froggatt-Nielsen charges of the quarks up to 4, ranked by how natural they are.

This follows Cornella, Curtin, Neil and Thompson, arXiv:2306.08026. An entry is c eps^|X_Q - X_f|
with a random c of order one, and eps is tuned for each draw. F_2 is the share of the draws in which
all ten observables are right within a factor of 2. docs/surveys.md sets its numbers beside ours.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

MEASURED = {
    "m_u": 1.17e-3, "m_c": 0.543, "m_t": 148.1, "m_d": 2.4e-3, "m_s": 0.049, "m_b": 2.41,
    "V_us": 0.2245, "V_cb": 0.0410, "V_ub": 0.00382, "ckm_J": 3.08e-5,
}  # fmt: skip
SPACE = {"c": dj.Matrix(dj.Complex(dj.LogNormal(173.95, 0.691)), (2, 3, 3))}  # GeV
TESTS = {f"F_{n}": lambda row, n=n: row["worst"] < np.log(n) for n in (2, 5, 10)}


def all_charges():
    """Return Q1 Q2 Q3 u1 u2 u3 d1 d2 d3 with Q3 = u3 = 0, up to their order and a common sign."""
    order = [4, -4, 3, -3, 2, -2, 1, -1, 0]
    pairs, triples = (list(itertools.combinations_with_replacement(order, n)) for n in (2, 3))
    flipped = {x: tuple(sorted((-c for c in x), key=order.index)) for x in pairs + triples}
    distinct = (
        x for x in itertools.product(pairs, pairs, triples) if x >= tuple(map(flipped.get, x))
    )
    return np.array([(*q, 0, *u, 0, *d) for q, u, d in distinct])


def predict(p):
    """Return the largest |log(prediction / measurement)|, for the eps that makes it least."""
    powers = abs(p["charges"][:3, None] - p["charges"][3:].reshape(2, 1, 3))

    def trial(log_eps):
        observables = dj.quark_observables(*(p["c"] * jnp.exp(powers * log_eps)))
        ratios = jnp.array([abs(observables[name]) / value for name, value in MEASURED.items()])
        worst = abs(jnp.log(ratios + 1e-300)).max()
        penalty = jnp.exp(10 * (jnp.exp(log_eps) - 0.3))  # the paper's, against a large eps
        return jnp.array([log_eps, worst, jnp.exp(worst) + penalty])

    def golden_section(_, search):
        low, high, best = search
        new = trial(low + high - best[0])
        best, other = jnp.where(new[2] < best[2], jnp.array([new, best]), jnp.array([best, new]))
        is_below = other[0] < best[0]
        return jnp.where(is_below, other[0], low), jnp.where(is_below, high, other[0]), best

    first = -3.5, -0.6, trial(-3.5 + 2.9 * (np.sqrt(5) - 1) / 2)
    return {"worst": jax.lax.fori_loop(0, 13, golden_section, first)[2][1]}


def shares(charges, draws, seed=0):
    scans = dj.scan_each(
        predict, SPACE, over={"charges": charges}, points=draws, seed=seed, keep=TESTS
    )
    return {name: scans.to_table()[name].to_numpy() / draws for name in TESTS}


if __name__ == "__main__":
    charges = all_charges()
    # Each round gives more draws to fewer assignments.
    for draws, test, best in [(8, "F_10", 30_000), (100, "F_5", 200), (2000, "F_2", 40)]:
        charges = charges[np.argsort(-shares(charges, draws, seed=draws)[test])[:best]]
    found = shares(charges, 15_000)
    for i in np.argsort(-found["F_2"])[:20]:
        signed = charges[i] * np.sign(charges[i, 0])
        print(signed, f"F_2 = {found['F_2'][i]:.2%}  F_5 = {found['F_5'][i]:.1%}")
