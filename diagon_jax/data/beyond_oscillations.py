"""What else a seesaw must agree with: the baryon asymmetry, and the limits on radiative decays."""

import math

from diagon_jax.common.checks import finite
from diagon_jax.model.measurements.datasets import Dataset, Source
from diagon_jax.model.measurements.formulas import Gaussian, UpperLimit

ETA_B = 6.12e-10
ETA_B_ERROR = 0.04e-10
RADIATIVE_LIMITS = {"BR_mu_e_gamma": 1.5e-13, "BR_tau_e_gamma": 3.3e-8, "BR_tau_mu_gamma": 4.2e-8}


def baryon_asymmetry(theory_error: float = 0.3) -> Dataset:
    """The ratio of baryons to photons, `eta_B` = (6.12 +- 0.04)e-10.

    Args:
        theory_error: a share of the value, added in quadrature, for what `leptogenesis` leaves out.

    Returns:
        A `Dataset` with the key `eta_B`.

    Raises:
        ValueError: if the theory error is negative.

    Example:
        >>> import diagon_jax as dj
        >>> f"{dj.data.baryon_asymmetry()['eta_B'].error:.2e}"
        '1.84e-10'
    """
    if finite(theory_error, "`theory_error`") < 0:
        raise ValueError(f"theory_error={theory_error} must be a share such as 0.3, or 0 for none.")
    error = math.hypot(ETA_B_ERROR, theory_error * ETA_B)
    notes = f"The error includes {theory_error:.0%} for the theory."
    source = Source("Planck 2018, arXiv:1807.06209", "today", "n_B / n_gamma", "none", notes)
    return Dataset({"eta_B": Gaussian(ETA_B, error)}, [source])


def radiative_limits() -> Dataset:
    """The upper limits at 90% confidence on mu -> e gamma, tau -> e gamma and tau -> mu gamma.

    Returns:
        A `Dataset` with the keys of `radiative_decays`.

    Example:
        >>> import diagon_jax as dj
        >>> dj.data.radiative_limits()["BR_mu_e_gamma"].limit
        1.5e-13
    """
    citation = "MEG II, arXiv:2504.15711; BaBar, arXiv:0908.2381; Belle, arXiv:2103.12994"
    source = Source(citation, "low energy", "upper limits at 90% confidence", "branching ratios")
    return Dataset(
        {name: UpperLimit(limit, 0.9) for name, limit in RADIATIVE_LIMITS.items()}, [source]
    )
