"""The table of this package's observables, with the symbol, the unit and the period of each."""

import itertools
import math
import re
from typing import NamedTuple


class Observable(NamedTuple):
    """What is known of an observable by its name alone."""

    symbol: str  # in TeX's mathematics
    unit: str | None = None  # in TeX; None for a pure number, or for the unit of the input
    period: float | None = None  # of a phase, which wraps around
    largest_angle: float | None = None  # in radians; None for what is no angle


def _phase(symbol: str) -> Observable:
    return Observable(symbol, period=math.tau, largest_angle=math.tau)


def _mixing_angle(symbol: str) -> Observable:
    return Observable(symbol, largest_angle=math.pi / 2)


# The shipped data and `yukawa_observables` have the light neutrinos in eV.
EV = r"\mathrm{eV}"
# In the table, this sign stands for the number of a heavy state, as there may be any number.
NUMBER = "#"
LEPTONS = {"e": "e", "mu": r"\mu", "tau": r"\tau"}
UP_QUARKS = ("u", "c", "t", "T#")
DOWN_QUARKS = ("d", "s", "b", "B#")
PLANES = ("12", "13", "23")

TABLE = {
    # Masses.
    **{f"m_{quark}": Observable(f"m_{{{quark}}}") for quark in UP_QUARKS + DOWN_QUARKS},
    **{f"m_{name}": Observable(f"m_{{{tex}}}") for name, tex in LEPTONS.items()},
    **{f"m_{i}": Observable(f"m_{{{i}}}", EV) for i in "123"},
    "m_#": Observable("m_{#}"),
    "M_#": Observable("M_{#}"),
    "dm2_21": Observable(r"\Delta m^2_{21}", f"{EV}^2"),
    "dm2_3l": Observable(r"\Delta m^2_{3\ell}", f"{EV}^2"),
    "m_beta": Observable(r"m_\beta", EV),
    "m_betabeta": Observable(r"m_{\beta\beta}", EV),
    "m_sum": Observable(r"\Sigma\,m_\nu", EV),
    "m_lightest": Observable(r"m_\mathrm{lightest}", EV),
    # The mixing of quarks.
    **{f"ckm_theta{ij}": _mixing_angle(rf"\theta^q_{{{ij}}}") for ij in PLANES},
    **{f"ckm_sin2_theta{ij}": Observable(rf"\sin^2\theta^q_{{{ij}}}") for ij in PLANES},
    "ckm_delta": _phase(r"\delta_\mathrm{CKM}"),
    "ckm_J": Observable(r"J_\mathrm{CKM}"),
    "ckm_lambda": Observable(r"\lambda"),
    "ckm_A": Observable("A"),
    "ckm_rhobar": Observable(r"\bar\rho"),
    "ckm_etabar": Observable(r"\bar\eta"),
    "ckm_alpha": _phase(r"\alpha"),
    "ckm_beta": _phase(r"\beta"),
    "ckm_gamma": _phase(r"\gamma"),
    **{
        f"V_{up}{down}": Observable(f"|V_{{{up} {down}}}|")
        for up, down in itertools.product(UP_QUARKS, DOWN_QUARKS)
    },
    **{f"deficit_{up}": Observable(rf"\Delta_{{{up}}}") for up in "uct"},
    **{
        f"Z_{first}{second}": Observable(f"|Z_{{{first} {second}}}|")
        for first, second in ("ds", "db", "sb", "uc", "ut", "ct")
    },
    # The mixing of leptons.
    **{f"pmns_theta{ij}": _mixing_angle(rf"\theta_{{{ij}}}") for ij in PLANES},
    **{f"pmns_sin2_theta{ij}": Observable(rf"\sin^2\theta_{{{ij}}}") for ij in PLANES},
    "pmns_delta": _phase(r"\delta_\mathrm{CP}"),
    "pmns_J": Observable(r"J_\mathrm{CP}"),
    "alpha21": _phase(r"\alpha_{21}"),
    "alpha31": _phase(r"\alpha_{31}"),
    **{f"U2_{name}#": Observable(f"|U_{{{tex} #}}|^2") for name, tex in LEPTONS.items()},
    **{
        f"eta_{first}{second}": Observable(rf"|\eta_{{{LEPTONS[first]} {LEPTONS[second]}}}|")
        for first, second in itertools.product(LEPTONS, repeat=2)
    },
    # Heavy neutrinos.
    "eta_B": Observable(r"\eta_B"),
    "eta_B_error": Observable(r"\delta\eta_B"),
    "K_#": Observable("K_{#}"),
    "epsilon_#": Observable(r"\epsilon_{#}"),
    "BR_mu_e_gamma": Observable(r"\mathrm{BR}(\mu\to e\gamma)"),
    "BR_tau_e_gamma": Observable(r"\mathrm{BR}(\tau\to e\gamma)"),
    "BR_tau_mu_gamma": Observable(r"\mathrm{BR}(\tau\to\mu\gamma)"),
    # A column of a scan.
    "chi2": Observable(r"\chi^2"),
}


def observable(name: str) -> Observable | None:
    """Look up a name, or a ratio of two. Return None for one that this package does not give."""
    if NUMBER in name:
        return None
    if name in TABLE:
        return TABLE[name]
    if name.count("/") == 1:
        top, bottom = map(observable, name.split("/"))
        return Observable(f"{top.symbol}/{bottom.symbol}") if top and bottom else None

    prefix, underscore, states = name.partition("_")
    entry = TABLE.get(prefix + underscore + re.sub("[0-9]+", NUMBER, states))
    if entry is None:
        return None
    numbered = entry.symbol
    for number in re.findall("[0-9]+", states):
        numbered = numbered.replace(NUMBER, number, 1)
    return entry._replace(symbol=numbered)


def symbol(name: str) -> str | None:
    """Return the symbol in TeX's mathematics, or None for a name that is not in the table."""
    entry = observable(name)
    return entry.symbol if entry else None


def symbol_of_modulus(name: str) -> str | None:
    """Return the symbol of tau, or of one of its coordinates; or None for any other name."""
    parts = {"re": r"\mathrm{Re}\,\tau", "im": r"\mathrm{Im}\,\tau"}
    symbols = {"tau": r"\tau", "abs(tau)": r"|\tau|", "arg(tau)": r"\arg\tau"}
    for part, tex in parts.items():
        symbols |= {f"{part}(tau)": tex, f"{part}_tau": tex}
    return symbols.get(name)


def unit_of(name: str) -> str | None:
    """Return the unit in TeX, if the table has one for this name."""
    entry = observable(name)
    return entry.unit if entry else None


def period_of(name: str) -> float | None:
    """Return 2 pi for a phase of the table, and None for any other name."""
    entry = observable(name)
    return entry.period if entry else None


def largest_angle(name: str) -> float | None:
    """Return the upper end in radians of an angle, or of a coordinate such as `arg(z)`."""
    if name.startswith("arg(") and name.endswith(")"):
        return math.tau
    entry = observable(name)
    return entry.largest_angle if entry else None
