"""The upper limits on the scale of the neutrino masses, in eV."""

from typing import Literal

from diagon_jax.common.checks import check_option
from diagon_jax.model.measurements.datasets import Dataset, Source
from diagon_jax.model.measurements.formulas import UpperLimit

KATRIN = 0.45  # at 90% confidence
# At 90% confidence, for the smallest and for the largest of the nuclear matrix elements.
KAMLAND_ZEN = {"smallest": 0.122, "largest": 0.028}
# At 95% confidence, in the standard cosmology and with three equal masses.
COSMOLOGY = {
    "Planck": (0.12, "Planck 2018 with BAO, arXiv:1807.06209"),
    "DESI": (0.0642, "DESI DR2 BAO with the CMB of Planck and ACT, arXiv:2503.14744"),
}


def mass_limits(
    *,
    matrix_element: Literal["smallest", "largest"] = "smallest",
    cosmology: Literal["Planck", "DESI"] | None = "Planck",
) -> Dataset:
    """The upper limits on `m_beta`, `m_betabeta` and `m_sum`, in eV. The defaults are the weakest.

    KATRIN has m_beta < 0.45 eV, and KamLAND-Zen m_betabeta < 0.028 to 0.122 eV, both at 90%
    confidence. For Dirac neutrinos, drop the second with `.without("m_betabeta")`. Each limit is an
    `UpperLimit`, so it is a half Gaussian about zero, and pulls below the limit too.

    Args:
        matrix_element: the nuclear one of xenon-136. The largest gives the strongest limit.
        cosmology: "Planck" for m_sum < 0.12 eV, or "DESI" for 0.0642 eV, both at 95% confidence;
            or None for no limit on the sum.

    Returns:
        A `Dataset`, with the citations in its `sources`.

    Raises:
        ValueError: if an option is unknown.

    Example:
        >>> import diagon_jax as dj
        >>> {name: bound.limit for name, bound in dj.data.mass_limits(cosmology="DESI").items()}
        {'m_beta': 0.45, 'm_betabeta': 0.122, 'm_sum': 0.0642}
    """
    check_option("matrix_element", matrix_element, KAMLAND_ZEN)
    limits = {
        "m_beta": UpperLimit(KATRIN, 0.9),
        "m_betabeta": UpperLimit(KAMLAND_ZEN[matrix_element], 0.9),
    }
    at_90 = "low energy", "an upper limit at 90% confidence", "eV"
    sources = [
        Source("KATRIN, arXiv:2406.13516", *at_90),
        Source(
            "KamLAND-Zen, arXiv:2406.11438", *at_90, f"For the {matrix_element} matrix element."
        ),
    ]
    if cosmology is not None:
        check_option("cosmology", cosmology, COSMOLOGY)
        limit, citation = COSMOLOGY[cosmology]
        limits["m_sum"] = UpperLimit(limit, 0.95)
        notes = "It assumes the standard cosmology, Lambda CDM."
        sources.append(Source(citation, "today", "an upper limit at 95% confidence", "eV", notes))
    return Dataset(limits, sources)
