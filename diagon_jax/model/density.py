"""The posterior of a model, in the form that samplers want."""

from __future__ import annotations

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.types import Numbers
from diagon_jax.model.measurements.datasets import Data
from diagon_jax.model.model import Model
from diagon_jax.model.parameters.coordinates import Spec
from diagon_jax.model.prediction import Predict


class LogDensity:
    """A pure function from an unconstrained vector z to its log posterior, up to a constant.

    The likelihood is exp(-chi^2 / 2), and the prior is the one that the space names: flat
    for `Uniform` and `Phase`, flat in the logarithm for `LogUniform`, and a bell for `Normal` and
    `LogNormal`. A logistic map takes z into the ranges, and its Jacobian is included. Where the
    model gives NaN, so far as a sampler is concerned the density is zero.

    Pass it to BlackJAX as it is, and to NumPyro as `potential_fn=lambda z: -density(z)`. It
    computes in the precision that JAX is set to, so turn x64 on.

    Args:
        predict: the model, as for `fit`.
        space: its parameters, as for `fit`.
        data: its measurements, as for `fit`.
        around: parameter values, such as a best fit. The circle of each phase is cut open
            opposite them, so that no peak is split. By default the cut is at 0.

    Attributes:
        names: the coordinate that each entry of z stands for.

    Raises:
        ValueError: if the space has no free parameter, there are no data, or `around` lies outside.
        TypeError: if the model cannot be compiled.

    Example:
        >>> import diagon_jax as dj
        >>> model, space = lambda p: {"y": p["x"]}, {"x": dj.Uniform(0, 2)}
        >>> density = dj.LogDensity(model, space, {"y": dj.Gaussian(1, 0.1)})
        >>> float(density.params([0.0])["x"])
        1.0
    """

    def __init__(
        self,
        predict: Predict,
        space: Mapping[str, Spec],
        data: Data,
        *,
        around: Mapping[str, Numbers] | None = None,
    ) -> None:
        self._model = Model(predict, space, data)
        self._model.require_no_overflow()
        self.names = tuple(self._model.space.names)
        centre = 0.5 if around is None else self._model.space.locate(around)[0]
        self._cut = np.where(self._model.space.periodic, centre - 0.5, 0)

    def _unit(self, z: Numbers) -> Array:
        z = jnp.asarray(z, float)
        if z.shape[-1:] != self._cut.shape:
            raise ValueError(
                f"z has shape {z.shape}, but needs one entry for each of {self.names}."
            )
        return jax.nn.sigmoid(z) + jnp.broadcast_to(self._cut, z.shape)

    def __call__(self, z: Numbers) -> Array:
        """The log posterior at one vector z, as a number."""
        z = jnp.asarray(z, float)
        if z.ndim != 1:
            raise ValueError(
                f"z must be one vector, not of shape {z.shape}; use jax.vmap for a batch."
            )
        chi2 = jnp.sum(self._model.residuals(self._model.settings, self._unit(z)) ** 2)
        jacobian = jnp.sum(jax.nn.log_sigmoid(z) + jax.nn.log_sigmoid(-z))
        log_prior = self._model.space.log_prior(self._unit(z))
        return jnp.where(jnp.isnan(chi2), -jnp.inf, log_prior + jacobian - chi2 / 2)

    def params(self, z: Numbers) -> dict[str, Array]:
        """The parameters at z, or along a chain of shape (..., len(names))."""
        space = self._model.space
        with jax.numpy_rank_promotion("allow"):
            return space.build(space.physical(self._unit(z)))

    def position(self, params: Mapping[str, Numbers]) -> Array:
        """The z of one set of parameter values, to start a chain from."""
        t = self._model.space.locate(params)[0] - self._cut
        t = np.clip(np.where(self._model.space.periodic, t % 1, t), 1e-9, 1 - 1e-9)
        return jnp.asarray(np.log(t / (1 - t)))
