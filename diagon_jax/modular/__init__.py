"""Modular forms, and the terms that a symmetry allows; docs/modular.md has the conventions."""

from diagon_jax.modular.classical import eisenstein, eta, theta
from diagon_jax.modular.groups import generators
from diagon_jax.modular.multiplets import forms
from diagon_jax.modular.tensors import invariants
from diagon_jax.modular.textures import terms

__all__ = ["eisenstein", "eta", "forms", "generators", "invariants", "terms", "theta"]
