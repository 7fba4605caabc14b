"""Published measurements, keyed as the observables are.

The figures come from public transcriptions, and have not been compared with the papers.
Each set carries its citation, scale, scheme and units in `sources`.
"""

import math
from typing import Literal

import numpy as np

from diagon_jax.common.checks import check_option
from diagon_jax.common.tables import load_table
from diagon_jax.data import evolved
from diagon_jax.model.curves import Chi2Curve
from diagon_jax.model.datasets import Dataset, Source
from diagon_jax.model.measurements import Asymmetric, Gaussian, Measurement
from diagon_jax.running import measured
from diagon_jax.running.couplings import Couplings, Susy

__all__ = ["ckm_fit", "couplings", "nufit", "running_masses"]

_TURN = 2 * math.pi


def _with_vertex(x: np.ndarray, chi2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The minimum lies between the nodes. Without it, the curvature there would be wrong."""
    at = int(chi2.argmin())
    a, b, c = np.polyfit(x[at - 1 : at + 2] - x[at], chi2[at - 1 : at + 2], 2)
    shift = -b / (2 * a)
    return np.append(x, x[at] + shift), np.append(chi2, c + b * shift / 2)


def _curve(key: str, x: np.ndarray, chi2: np.ndarray, angles: str) -> tuple[str, Chi2Curve]:
    x, chi2 = _with_vertex(x, chi2)
    if key == "delta_deg":
        return "pmns_delta", Chi2Curve(np.radians(x), chi2, period=_TURN)
    if key == "log10_dm2_21":
        return "dm2_21", Chi2Curve(10**x, chi2)
    if key == "dm2_3l_1e-3":
        return "dm2_3l", Chi2Curve(1e-3 * x, chi2)
    if angles == "sin2":
        return f"pmns_{key}", Chi2Curve(x, chi2)
    return f"pmns_{key.removeprefix('sin2_')}", Chi2Curve(np.arcsin(np.sqrt(x)), chi2)


def nufit(
    ordering: Literal["normal", "inverted"] = "normal",
    *,
    sk: bool = True,
    angles: Literal["sin2", "radians"] = "sin2",
    release: Literal["6.1"] = "6.1",
    curves: bool = False,
) -> Dataset:
    """NuFIT's three angles, `pmns_delta`, `dm2_21` and `dm2_3l`, with 1 and 3 sigma edges.

    Args:
        ordering: each is measured from its own minimum.
        sk: whether the fit includes Super-Kamiokande's atmospheric data.
        angles: "sin2" for keys such as `pmns_sin2_theta12`, "radians" for `pmns_theta12`.
        release: the only one that is shipped; `read_nufit` reads the files of any.
        curves: NuFIT's own Delta chi^2 curves, which have the second octant of theta23. Those
            of theta12 and `dm2_21` are shipped only for the normal ordering with SK.

    Example:
        >>> import diagon_jax as dj
        >>> dj.data.nufit("inverted")["dm2_3l"].value < 0
        True
    """
    check_option("ordering", ordering, ("normal", "inverted"))
    check_option("angles", angles, ("sin2", "radians"))
    check_option("release", release, ("6.1",))
    table = load_table("nufit")
    analysis = table["with_SK" if sk else "without_SK"]
    data: dict[str, Measurement] = {}
    for name, row in analysis[ordering].items():
        if name.startswith("pmns_theta" if angles == "sin2" else "pmns_sin2"):
            continue
        in_degrees = name.startswith(("pmns_theta", "pmns_delta"))
        value, plus, minus, low, high = map(math.radians, row) if in_degrees else row
        period = _TURN if name == "pmns_delta" else None
        data[name] = Asymmetric(value, plus, minus, three_sigma=(low, high), period=period)
    if curves:
        tables = load_table("nufit_curves")[f"{'with' if sk else 'without'}_SK/{ordering}"]
        data |= (_curve(key, np.array(x), np.array(y), angles) for key, (x, y) in tables.items())
    scheme = (
        f"three flavours, {ordering} ordering, {'with' if sk else 'without'} SK atmospheric data"
    )
    notes = f"The inverted ordering lies {analysis['inverted_minus_normal_chi2']} higher in chi^2."
    return Dataset(data, [Source(table["citation"], "low energy", scheme, "eV^2, radians", notes)])


def ckm_fit(
    form: Literal["standard", "wolfenstein", "moduli"] = "standard",
    *,
    scale: float | None = None,
    susy: Susy | None = None,
) -> Dataset:
    """The PDG's 2026 global fit of the CKM matrix.

    Args:
        form: "standard" for three angles and `ckm_delta`; "wolfenstein" for `ckm_lambda`,
            `ckm_A`, `ckm_rhobar` and `ckm_etabar`; "moduli" for the nine `V_ij` and `ckm_J`.
            The moduli are not independent, so select at most four to fit.
        scale: in GeV, to run the fit up to; by default it stays at low energy.
        susy: as for `run`.

    Example:
        >>> import diagon_jax as dj
        >>> list(dj.data.ckm_fit("wolfenstein"))
        ['ckm_lambda', 'ckm_A', 'ckm_rhobar', 'ckm_etabar']
    """
    check_option("form", form, ("standard", "wolfenstein", "moduli"))
    table = load_table("ckm")
    data = {}
    for name, (value, plus, minus) in table[form].items():
        if name.startswith("ckm_theta"):
            low, value, high = map(math.asin, (value - minus, value, value + plus))
            plus, minus = high - value, value - low
        data[name] = Asymmetric(value, plus, minus, period=_TURN if name == "ckm_delta" else None)
    notes = "No correlations are published."
    if scale is not None or susy is not None:
        source = Source(table["citation"], *evolved.described(scale, susy), "radians", notes)
        return Dataset(evolved.mixing(data, scale, susy), [source])
    return Dataset(
        data,
        [Source(table["citation"], "low energy", "three-generation unitarity", "radians", notes)],
    )


def running_masses(
    scale: Literal["M_Z", "1e12 GeV"] | float = "M_Z", susy: Susy | None = None
) -> Dataset:
    """The six quark and three charged-lepton masses, `y v / sqrt(2)` in GeV with v = 246 GeV.

    Args:
        scale: "M_Z" or "1e12 GeV" for a published table. Or any number of GeV from M_Z up, to
            run the first table there at two loops, with its errors and those of the running.
        susy: as for `run`. Above its scale, v is `v sin(beta)` or `v cos(beta)`.

    Example:
        >>> import diagon_jax as dj
        >>> round(dj.data.running_masses("M_Z")["m_t"].value)
        168
    """
    table, notes = load_table("masses"), "A mass is y v / sqrt(2), with v = 246 GeV."
    if isinstance(scale, str):
        check_option("scale", scale, ("M_Z", "1e12 GeV"))
    if isinstance(scale, str) and susy is None:
        data = {name: Gaussian(value, error) for name, (value, error, _) in table[scale].items()}
        source = Source(table["citation"], scale, "MS-bar, full Standard Model", "GeV", notes)
        return Dataset(data, [source])
    mu = {"M_Z": measured.M_Z, "1e12 GeV": 1e12}[scale] if isinstance(scale, str) else scale
    source = Source(table["citation"], *evolved.described(mu, susy), "GeV", notes)
    return Dataset(evolved.masses(mu, susy), [source])


def couplings() -> Couplings:
    """The measured couplings of the Standard Model at M_Z, in MS-bar and the "LR" convention.

    They are those of `running_masses` and `ckm_fit`, with diagonal up quarks and leptons.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.data.couplings().gauge[2]), 2)
        1.21
    """
    y = measured.at_m_z()
    return Couplings(y["Yu"], y["Yd"], y["Ye"], gauge=y["g"], quartic=y["lam"])
