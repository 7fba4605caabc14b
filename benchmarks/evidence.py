"""`posterior` beside BlackJAX's nested sampler, on the README's texture and on the S4 seesaw.

python benchmarks/evidence.py [SEEDS]

The error of a nested sampler falls as the root of its time. The last column uses that to give the
time in which each method would reach an error of 0.03 in log Z.
"""

import sys
import time
from pathlib import Path

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.ns import utils
from timing import header, row, start

import diagon_jax as dj

LIVE_POINTS = 1000
WANTED_ERROR = 0.03
REMAINING = -5  # the run ends when the live points hold e^-5 of the evidence


def texture():
    size = dj.LogUniform(1e-3, 0.3)
    entries = [[0, 0, size], [0, size, dj.Complex(size)], [0, 0, size]]
    charged = np.diag([0.000511, 0.1057, 1.777])
    space = {"m": dj.Matrix(entries, symmetry="symmetric")}
    return lambda p: dj.lepton_observables(charged, p["m"]), space, dj.data.nufit(correlated=True)


def s4_seesaw():
    sys.path.append(str(Path(__file__).parents[1] / "examples"))
    import modular_s4_seesaw as model

    return model.predict, model.SPACE, model.DATA


def ours(model):
    def run(seed):
        found = dj.posterior(*model, seed=seed, progress=False)
        return found.log_evidence, found.log_evidence_error

    return run


def nested(model):
    predict, _, data = model
    density = dj.LogDensity(*model)

    def log_prior(position):
        """The prior is flat in the unit cube, which the positions reach through a sigmoid."""
        return jnp.sum(jax.nn.log_sigmoid(position) + jax.nn.log_sigmoid(-position))

    def log_likelihood(position):
        chi2 = dj.Dataset(data).chi2(predict(density.params(position)))
        return jnp.where(jnp.isfinite(chi2), -chi2 / 2, -1e300)

    sampler = blackjax.nss(
        log_prior,
        log_likelihood,
        num_inner_steps=3 * len(density.names),
        num_delete=LIVE_POINTS // 4,
    )
    begin, step = jax.jit(sampler.init), jax.jit(sampler.step)

    def run(seed):
        first, key, last = jax.random.split(jax.random.key(seed), 3)
        state = begin(jax.random.logistic(first, (LIVE_POINTS, len(density.names))))
        dead = []
        while not state.integrator.logZ_live - state.integrator.logZ < REMAINING:
            state, removed = step(jax.random.fold_in(key, len(dead)), state)
            dead.append(removed)
        weights = utils.log_weights(last, utils.finalise(state, dead, update_info=False))
        log_z = jax.nn.logsumexp(weights, axis=0)
        return float(log_z.mean()), float(log_z.std())

    return run


if __name__ == "__main__":
    start()
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
    header(
        "The evidence", "Model", "Method", "log Z", "Error", "First (s)", "Later (s)", "For 0.03"
    )
    for model in (texture, s4_seesaw):
        for method in (ours, nested):
            run = method(model())
            results = []
            for seed in seeds:
                began = time.perf_counter()
                results.append([*run(seed), time.perf_counter() - began])
            log_z, errors, seconds = np.transpose(results)
            needed = seconds[1:].mean() * (errors.mean() / WANTED_ERROR) ** 2
            times = (f"{x:.1f}" for x in (seconds[0], seconds[1:].mean(), needed))
            row(
                model.__name__,
                method.__name__,
                f"{log_z.mean():.2f}",
                f"{errors.mean():.3f}",
                *times,
            )
