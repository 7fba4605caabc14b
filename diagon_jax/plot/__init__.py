"""Plots of fits, scans and posteriors.

Each draws on `ax`, or on a new figure, and returns the axes.

They need matplotlib. A new figure is as wide as a journal's column; save it as a PDF for vector
output. This package's observables are labelled by their symbols. Any other name is drawn as plain
text, unless `labels` gives its TeX. `degrees=True` shows the angles and phases in degrees; a list
of names does so for quantities that are not known to be angles.
"""

from diagon_jax.plot.contours import contour
from diagon_jax.plot.corners import corner
from diagon_jax.plot.double_beta import m_betabeta
from diagon_jax.plot.fits import predictions, profile, pulls
from diagon_jax.plot.scans import density

__all__ = ["contour", "corner", "density", "m_betabeta", "predictions", "profile", "pulls"]
