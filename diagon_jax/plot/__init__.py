"""Plots of fits and scans. Each draws on `ax`, or on a new figure, and returns the axes.

They need matplotlib. Names are drawn as plain text, never as TeX.
"""

from diagon_jax.plot.fits import predictions, profile, pulls
from diagon_jax.plot.scans import density, m_betabeta

__all__ = ["density", "m_betabeta", "predictions", "profile", "pulls"]
