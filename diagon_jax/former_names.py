"""Lets the pickles of earlier releases find their classes.

A pickle names the module of each class. Where a class has moved since, its former module is
registered here, with that class in it.
"""

import importlib
import sys
import types

_PARAMETERS = ("Uniform", "LogUniform", "Phase", "Complex")
_MEASUREMENTS = ("Gaussian", "Asymmetric", "UpperLimit", "Correlated")

# For each former module, the present ones that hold its classes, and the names of those.
MOVED: dict[str, dict[str, tuple[str, ...]]] = {
    # Releases 0.2.0 and 0.3.0.
    "fitting.each": {"surveys.fit_results": ("FitResults",)},
    "fitting.profiles": {"fitting.profile.profiles": ("Profile", "Surface")},
    "model.constants": {"model.parameters.constants": ("Fixed", "Given")},
    "model.coordinates": {"model.parameters.coordinates": ("Coordinate",)},
    "model.curves": {"model.measurements.curves": ("Chi2Curve", "CurveNumbers")},
    "model.datasets": {"model.measurements.datasets": ("Dataset", "Source")},
    "model.discrete": {"model.parameters.discrete": ("Choice", "Integer")},
    "model.fundamental_domain": {"model.parameters.fundamental_domain": ("FundamentalDomain",)},
    "model.likelihoods": {"model.measurements.likelihoods": ("Summary",)},
    "model.matrix": {"model.parameters.matrix": ("Matrix",)},
    "model.measurements": {
        "model.measurements.formulas": _MEASUREMENTS,
        "model.measurements.likelihoods": ("Summary",),
    },
    "model.parameters": {
        "model.parameters.constants": ("Fixed", "Given"),
        "model.parameters.continuous": _PARAMETERS,
        "model.parameters.coordinates": ("Coordinate",),
        "model.parameters.discrete": ("Choice", "Integer"),
    },
    "model.surfaces": {"model.measurements.surfaces": ("Chi2Surface", "_Axis", "_SurfaceNumbers")},
    # Release 0.1.0.
    "inference.curves": {"model.measurements.curves": ("Chi2Curve",)},
    "inference.datasets": {"model.measurements.datasets": ("Dataset", "Source")},
    "inference.fitting.profiles": {"fitting.profile.profiles": ("Profile",)},
    "inference.measurements": {"model.measurements.formulas": _MEASUREMENTS},
    "inference.parameters": {
        "model.parameters.constants": ("Fixed",),
        "model.parameters.continuous": _PARAMETERS,
        "model.parameters.matrix": ("Matrix",),
    },
    "inference.scanning.points": {"scanning.points": ("Grid",)},
    "inference.scanning.result": {"scanning.result": ("Histogram", "ScanResult")},
}


def _module(name: str) -> types.ModuleType:
    """Return the module of this name. One that no longer exists is made, with its parents."""
    if name not in sys.modules:
        _module(name.rpartition(".")[0])
        sys.modules[name] = types.ModuleType(name)
        sys.modules[name].__path__ = []
    return sys.modules[name]


def register() -> None:
    """Put each class that has moved into its former module."""
    for former, homes in MOVED.items():
        for present, names in homes.items():
            home = importlib.import_module(f"diagon_jax.{present}")
            for name in names:
                setattr(_module(f"diagon_jax.{former}"), name, getattr(home, name))
    picklable = importlib.import_module("diagon_jax.model.picklable")
    vars(_module("diagon_jax.model.model"))["Portable"] = picklable.PicklableModel
