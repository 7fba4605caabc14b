"""The three ways of writing a mass term, and the way to the left-right one and back."""

from typing import Literal

import jax.numpy as jnp
from jax import Array

from diagon_jax.common.checks import check_option
from diagon_jax.linalg.small_matrices import dagger

Convention = Literal["LR", "RL", "superpotential"]
Ordering = Literal["normal", "inverted", "auto"]

CONVENTIONS = ("LR", "RL", "superpotential")
ORDERINGS = ("normal", "inverted", "auto")


def convert(m: Array, convention: str) -> Array:
    """Between `convention` and "LR"; the map is its own inverse.

    For a symmetric Majorana matrix, adj(m) is the conjugate.
    """
    check_option("convention", convention, CONVENTIONS)
    if convention == "LR":
        return m
    return dagger(m) if convention == "RL" else jnp.conj(m)
