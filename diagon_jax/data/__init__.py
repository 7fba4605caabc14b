"""Published measurements, keyed as the observables are.

The figures come from public transcriptions, and have not been compared with the papers.
Each set carries its citation, scale, scheme and units in `sources`.
"""

import importlib.resources
import json
import math
from typing import Literal

from diagon_jax.common.checks import check_option
from diagon_jax.model.datasets import Dataset, Source
from diagon_jax.model.measurements import Asymmetric, Gaussian

__all__ = ["ckm_fit", "nufit", "running_masses"]

_TURN = 2 * math.pi


def _load(name: str) -> dict:
    return json.loads((importlib.resources.files(__name__) / f"{name}.json").read_text("utf-8"))


def nufit(
    ordering: Literal["normal", "inverted"] = "normal",
    *,
    sk: bool = True,
    angles: Literal["sin2", "radians"] = "sin2",
    release: Literal["6.1"] = "6.1",
) -> Dataset:
    """NuFIT's three angles, `pmns_delta`, `dm2_21` and `dm2_3l`, with 1 and 3 sigma edges.

    Args:
        ordering: each is measured from its own minimum.
        sk: whether the fit includes Super-Kamiokande's atmospheric data.
        angles: "sin2" for keys such as `pmns_sin2_theta12`, "radians" for `pmns_theta12`.
        release: the only one that is shipped; `read_nufit` reads the files of any.

    Example:
        >>> import diagon_jax as dj
        >>> dj.data.nufit("inverted")["dm2_3l"].value < 0
        True
    """
    check_option("ordering", ordering, ("normal", "inverted"))
    check_option("angles", angles, ("sin2", "radians"))
    check_option("release", release, ("6.1",))
    table = _load("nufit")
    analysis = table["with_SK" if sk else "without_SK"]
    data = {}
    for name, row in analysis[ordering].items():
        if name.startswith("pmns_theta" if angles == "sin2" else "pmns_sin2"):
            continue
        in_degrees = name.startswith(("pmns_theta", "pmns_delta"))
        value, plus, minus, low, high = map(math.radians, row) if in_degrees else row
        period = _TURN if name == "pmns_delta" else None
        data[name] = Asymmetric(value, plus, minus, three_sigma=(low, high), period=period)
    scheme = (
        f"three flavours, {ordering} ordering, {'with' if sk else 'without'} SK atmospheric data"
    )
    notes = f"The inverted ordering lies {analysis['inverted_minus_normal_chi2']} higher in chi^2."
    return Dataset(data, [Source(table["citation"], "low energy", scheme, "eV^2, radians", notes)])


def ckm_fit(form: Literal["standard", "wolfenstein", "moduli"] = "standard") -> Dataset:
    """The PDG's 2026 global fit of the CKM matrix.

    Args:
        form: "standard" for three angles and `ckm_delta`; "wolfenstein" for `ckm_lambda`,
            `ckm_A`, `ckm_rhobar` and `ckm_etabar`; "moduli" for the nine `V_ij` and `ckm_J`.
            The moduli are not independent, so select at most four to fit.

    Example:
        >>> import diagon_jax as dj
        >>> list(dj.data.ckm_fit("wolfenstein"))
        ['ckm_lambda', 'ckm_A', 'ckm_rhobar', 'ckm_etabar']
    """
    check_option("form", form, ("standard", "wolfenstein", "moduli"))
    table = _load("ckm")
    data = {}
    for name, (value, plus, minus) in table[form].items():
        if name.startswith("ckm_theta"):
            low, value, high = map(math.asin, (value - minus, value, value + plus))
            plus, minus = high - value, value - low
        data[name] = Asymmetric(value, plus, minus, period=_TURN if name == "ckm_delta" else None)
    notes = "No correlations are published."
    return Dataset(
        data,
        [Source(table["citation"], "low energy", "three-generation unitarity", "radians", notes)],
    )


def running_masses(scale: Literal["M_Z", "1e12 GeV"] = "M_Z") -> Dataset:
    """The six quark and three charged-lepton masses in GeV, MS-bar, in the Standard Model.

    Example:
        >>> import diagon_jax as dj
        >>> round(dj.data.running_masses("M_Z")["m_t"].value)
        168
    """
    check_option("scale", scale, ("M_Z", "1e12 GeV"))
    table = _load("masses")
    data = {name: Gaussian(value, error) for name, (value, error, _) in table[scale].items()}
    notes = "A mass is y v / sqrt(2), with v = 246 GeV."
    return Dataset(
        data, [Source(table["citation"], scale, "MS-bar, full Standard Model", "GeV", notes)]
    )
