"""The part of `diagon selftest` that compares the two engines of a fit, on a lepton model."""

import jax
import numpy as np
from jax import Array

from diagon_jax import data
from diagon_jax.fitting.engines.engine import Engine
from diagon_jax.fitting.engines.tape import TapeEngine
from diagon_jax.fitting.engines.xla import XlaEngine
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.flavour.observables import lepton_observables
from diagon_jax.model.linearised import LinearisedModel
from diagon_jax.model.model import Model
from diagon_jax.model.parameters.continuous import Complex, LogUniform
from diagon_jax.model.parameters.matrix import Matrix
from diagon_jax.tape.library import Unsupported
from diagon_jax.tracing.runtime import double_precision

POINTS = 37
STEPS = 3  # of the optimiser; after many, rounding would send a start to another minimum
ALLOWED = 1e-8  # as a share of the largest number of a point


def _predict(p: dict[str, Array]) -> dict[str, Array]:
    return lepton_observables(np.diag([0.000511, 0.1057, 1.777]), p["m"])


def _answers(engine: Engine, t: np.ndarray) -> list[np.ndarray]:
    minimiser = Minimiser(engine)
    moved = minimiser.resume(minimiser.start(t), STEPS)
    return [*engine.linearise(t), engine.outputs(t).values, engine.slopes(t), moved.t]


def _largest_difference(first: np.ndarray, second: np.ndarray) -> float:
    axes = tuple(range(1, first.ndim))
    return float((abs(first - second).max(axes) / abs(second).max(axes)).max())


def engines_agree() -> bool:
    """Print how far the tape's pulls, derivatives and steps are from XLA's, on the CPU."""
    space = {"m": Matrix(Complex(LogUniform(1e-2, 0.1)), symmetry="symmetric")}
    with double_precision(), jax.default_device(jax.local_devices(backend="cpu")[0]):
        model = Model(_predict, space, data.nufit(correlated=True))
        linearised = LinearisedModel(model)
        t = np.random.default_rng(0).random((POINTS, model.space.size))
        try:
            on_tape = _answers(TapeEngine(model, linearised), t)
        except Unsupported as reason:
            print(f"\nFits run on XLA, as the tape cannot run {reason}.")
            return True
        on_xla = _answers(XlaEngine(model, linearised, starts=1), t)
    worst = np.max(list(map(_largest_difference, on_tape, on_xla)))
    agree = bool(worst <= ALLOWED)
    verdict = "ok" if agree else "FAILED"
    print(f"\nThe engines of a fit\n  {'tape':18} {verdict:7} {worst:.0e} from XLA")
    return agree
