"""Decompositions of square matrices. Nothing here knows any physics."""

from diagon_jax.linalg import tape_rules as tape_rules  # importing them registers them
