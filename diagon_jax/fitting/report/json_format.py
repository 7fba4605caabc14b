"""Fit results as versioned JSON; docs/formats.md describes the format."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from diagon_jax.common.atomic import replacing
from diagon_jax.common.types import Json, PathLike
from diagon_jax.fitting.record import FitRecord, Minimum, Search, Solution, Starts, Value
from diagon_jax.model.measurements.likelihoods import Summary

T = TypeVar("T")
R = TypeVar("R")

FORMAT = "diagon_jax.fit"
VERSION = 4
# What each version added, with the values that stand in for it in an older file.
_ADDED_IN: dict[int, dict[str, Json]] = {
    2: {"errors_from": None, "search": None, "agreeing": None, "phases": []},
    3: {"on_kink": [], "not_parabolic": [], "solutions": []},
    4: {"beside_nan": [], "degenerate": [], "rare_minima": 0},
}
_NUMBER_DICTS = ("params", "coordinates", "errors", "observables", "observable_errors", "pulls")


def encode(value: Value) -> Json:
    """Convert a number or an array to strict JSON.

    A complex one gets two parts, and NaN and Inf become text.
    """
    array = np.asarray(value)
    if np.iscomplexobj(array):
        return {"real": encode(array.real), "imag": encode(array.imag)}
    return np.where(np.isfinite(array), array.astype(object), array.astype(str)).tolist()


def _decode(value: Json) -> Value:
    array = as_array(value)
    return array if array.ndim else array.item()


def as_array(value: Json) -> np.ndarray:
    if isinstance(value, dict):
        array = as_array(value["real"]).astype(complex)
        array.imag = as_array(value["imag"])
        return array
    array = np.array(value)
    if array.dtype.kind == "O":
        raise ValueError(f"{value!r} is not made of numbers")
    return array.astype(float) if array.dtype.kind == "U" else array


def _each(convert: Callable[[T], R], values: Mapping[str, T]) -> dict[str, R]:
    return {name: convert(value) for name, value in values.items()}


def write(result: FitRecord, path: PathLike) -> None:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "converged": result.converged,
        "chi2": encode(result.chi2),
        "dof": result.dof,
        "errors_from": result.errors_from,
        "search": result.search and result.search._asdict(),
        "agreeing": result.agreeing,
        "phases": result.phases,
        "on_kink": result.on_kink,
        "not_parabolic": result.not_parabolic,
        "beside_nan": result.beside_nan,
        "degenerate": result.degenerate,
        "rare_minima": result.rare_minima,
        "solutions": [
            {
                "chi2": solution.chi2,
                "coordinates": solution.coordinates,
                "observables": _each(encode, solution.observables),
            }
            for solution in result.solutions
        ],
        **{name: _each(encode, getattr(result, name)) for name in _NUMBER_DICTS},
        "covariance": encode(result.covariance),
        "flat_directions": result.flat_directions,
        "at_limit": result.at_limit,
        "measured": _each(Summary._asdict, result.measured),
        "minima": [
            m._asdict() | {"chi2": encode(m.chi2), "params": _each(encode, m.params)}
            for m in result.minima
        ],
        "starts": {name: encode(x) for name, x in result.starts._asdict().items()},
    }
    text = json.dumps(content, indent=1, allow_nan=False)
    with replacing(path) as file:
        file.write(text.encode())


def read_versioned(path: PathLike, name: str, version: int, description: str) -> dict:
    """Return the content of a JSON file, which must have this format, in this version at most."""
    try:
        content = json.loads(Path(path).expanduser().read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not JSON, or is cut short: {error}.") from None
    if not isinstance(content, dict) or content.get("format") != name:
        raise ValueError(f"{path} is not {description}.")
    if content.get("version") not in range(1, version + 1):
        raise ValueError(
            f"{path} has format version {content.get('version')}, and this release reads "
            f"1 to {version}. Upgrade diagon_jax."
        )
    return content


def read(path: PathLike) -> FitRecord:
    content = read_versioned(path, FORMAT, VERSION, "a fit result; `FitResult.save` writes those")
    for version in range(int(content["version"]) + 1, VERSION + 1):
        content |= _ADDED_IN[version]
    try:
        return FitRecord(
            converged=bool(content["converged"]),
            chi2=float(content["chi2"]),
            dof=int(content["dof"]),
            errors_from=content["errors_from"],
            search=content["search"] and Search(**content["search"]),
            agreeing=content["agreeing"],
            phases=tuple(content["phases"]),
            on_kink=tuple(content["on_kink"]),
            not_parabolic=tuple(content["not_parabolic"]),
            beside_nan=tuple(content["beside_nan"]),
            degenerate=tuple(content["degenerate"]),
            rare_minima=int(content["rare_minima"]),
            solutions=tuple(
                Solution(
                    float(x["chi2"]), _each(float, x["coordinates"]), _each(float, x["observables"])
                )
                for x in content["solutions"]
            ),
            covariance=as_array(content["covariance"]),
            flat_directions=[_each(float, row) for row in content["flat_directions"]],
            at_limit=_each(str, content["at_limit"]),
            measured=_each(lambda fields: Summary(**fields), content["measured"]),
            minima=[
                Minimum(float(m["chi2"]), _each(_decode, m["params"]), m["starts"])
                for m in content["minima"]
            ],
            starts=Starts(**_each(as_array, content["starts"])),
            **{name: _each(_decode, content[name]) for name in _NUMBER_DICTS},  # type: ignore[arg-type]
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is damaged ({error!r}); restore it, or fit again.") from None
