"""Which engine runs a model: the tape on a CPU if it can, and XLA otherwise."""

import os
from collections.abc import Sequence

from diagon_jax.fitting.engines.engine import Engine
from diagon_jax.fitting.engines.tape import TapeEngine
from diagon_jax.fitting.engines.xla import XlaEngine
from diagon_jax.model.linearised import LinearisedModel
from diagon_jax.model.model import Model
from diagon_jax.tape.library import Unsupported
from diagon_jax.tracing.runtime import Devices

VARIABLE = "DIAGON_JAX_ENGINE"
CHOICES = ("auto", "xla", "tape")


def engine_for(
    model: Model, starts: int, needs_xla: str | None = None, own_constants: Sequence[str] = ()
) -> Engine:
    """Return the engine that the environment asks for, made for about this number of starts.

    `needs_xla` names what the caller is about to run, if no tape can.
    """
    wanted = os.environ.get(VARIABLE) or "auto"
    if wanted not in CHOICES:
        raise ValueError(f"{VARIABLE} is {wanted!r}; unset it, or use one of {CHOICES}.")
    linearised = LinearisedModel(model)
    obstacle = needs_xla if Devices().on_cpu else "on another device than a CPU"
    if wanted != "xla" and obstacle is None:
        try:
            return TapeEngine(model, linearised, own_constants)
        except Unsupported as reason:
            obstacle = str(reason)
    if wanted == "tape":
        raise ValueError(
            f"{VARIABLE} is 'tape', but the tape cannot run {obstacle}. Unset it, and XLA will."
        )
    return XlaEngine(model, linearised, starts, own_constants)
