"""The keys of this package's observables: their symbols in TeX, and which of them are angles."""

import math
import re

_FERMIONS = {"mu": r"\mu", "tau": r"\tau"}
_STATE = r"(mu|tau|[uctdsbe]|[TB]?\d+)"
_SYMBOLS = {
    "pmns_delta": r"\delta_\mathrm{CP}",
    "pmns_J": r"J_\mathrm{CP}",
    "ckm_delta": r"\delta_\mathrm{CKM}",
    "ckm_J": r"J_\mathrm{CKM}",
    "ckm_A": "A",
    "ckm_rhobar": r"\bar\rho",
    "ckm_etabar": r"\bar\eta",
    **{f"ckm_{name}": rf"\{name}" for name in ("lambda", "alpha", "beta", "gamma")},
    "alpha21": r"\alpha_{21}",
    "alpha31": r"\alpha_{31}",
    "dm2_21": r"\Delta m^2_{21}",
    "dm2_3l": r"\Delta m^2_{3\ell}",
    "m_beta": r"m_\beta",
    "m_betabeta": r"m_{\beta\beta}",
    "m_sum": r"\Sigma\,m_\nu",
    "m_lightest": r"m_\mathrm{lightest}",
    "eta_B": r"\eta_B",
    "BR_mu_e_gamma": r"\mathrm{BR}(\mu\to e\gamma)",
    "BR_tau_e_gamma": r"\mathrm{BR}(\tau\to e\gamma)",
    "BR_tau_mu_gamma": r"\mathrm{BR}(\tau\to\mu\gamma)",
    "chi2": r"\chi^2",
}
_PATTERNS = {
    r"pmns_theta(12|13|23)": r"\theta_{%s}",
    r"pmns_sin2_theta(12|13|23)": r"\sin^2\theta_{%s}",
    r"ckm_theta(12|13|23)": r"\theta^q_{%s}",
    r"ckm_sin2_theta(12|13|23)": r"\sin^2\theta^q_{%s}",
    rf"m_{_STATE}": "m_{%s}",
    r"M_(\d+)": "M_{%s}",
    r"K_(\d+)": "K_{%s}",
    r"epsilon_(\d+)": r"\epsilon_{%s}",
    rf"V_{_STATE}{_STATE}": "|V_{%s %s}|",
    rf"Z_{_STATE}{_STATE}": "|Z_{%s %s}|",
    rf"U2_{_STATE}{_STATE}": "|U_{%s %s}|^2",
    rf"eta_{_STATE}{_STATE}": r"|\eta_{%s %s}|",
}


def symbol(name: str) -> str | None:
    """In TeX's mathematics, for a key that this package gives; None for any other name."""
    if name.count("/") == 1:
        top, bottom = map(symbol, name.split("/"))
        return top and bottom and f"{top}/{bottom}"
    for pattern, form in _PATTERNS.items():
        if match := re.fullmatch(pattern, name, re.ASCII):
            return form % tuple(_FERMIONS.get(x, x) for x in match.groups())
    return _SYMBOLS.get(name)


def period_of(name: str) -> float | None:
    """2 pi for the phases that this package gives, which wrap around."""
    return math.tau if re.fullmatch(r"(pmns|ckm)_delta|alpha[23]1", name) else None


def unit_of(name: str) -> str | None:
    """In TeX, for the neutrino observables, which the data and `yukawa_observables` have in eV."""
    if name in ("dm2_21", "dm2_3l"):
        return r"\mathrm{eV}^2"
    if re.fullmatch(r"m_([123]|beta|betabeta|sum|lightest)", name):
        return r"\mathrm{eV}"
    return None


def largest_angle(name: str) -> float | None:
    """In radians, if the name is that of an angle or a phase."""
    if re.fullmatch(r"(pmns|ckm)_theta(12|13|23)", name):
        return math.pi / 2
    phase = r"(pmns|ckm)_delta|alpha[23]1|ckm_(alpha|beta|gamma)|arg\(.*\)"
    return math.tau if re.fullmatch(phase, name) else None
