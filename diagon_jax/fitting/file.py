"""Fit results as versioned JSON; docs/formats.md describes the format."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from diagon_jax.common.atomic import replacing
from diagon_jax.fitting.result import FitResult, Minimum, Starts
from diagon_jax.model.measurements import Summary

FORMAT, VERSION = "diagon_jax.fit", 1
_NUMBER_DICTS = ("params", "coordinates", "errors", "observables", "observable_errors", "pulls")


def encode(value: Any) -> Any:
    """Strict JSON for a number or an array: complex ones in two parts, NaN and Inf as text."""
    if np.iscomplexobj(value):
        return {"real": encode(np.real(value)), "imag": encode(np.imag(value))}
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list):
        return [encode(x) for x in value]
    return value if math.isfinite(value) else str(value)


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        array = np.array(_decode(value["real"]), complex)
        array.imag = _decode(value["imag"])
        return array if array.ndim else array.item()
    if isinstance(value, list):
        return np.array([_decode(x) for x in value])
    return value if isinstance(value, int) else float(value)


def _each(convert: Any, values: dict[str, Any]) -> dict[str, Any]:
    return {name: convert(value) for name, value in values.items()}


def save_fit(result: FitResult, path: str | os.PathLike[str]) -> None:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "converged": result.converged,
        "chi2": result.chi2,
        "dof": result.dof,
        **{name: _each(encode, getattr(result, name)) for name in _NUMBER_DICTS},
        "covariance": encode(result.covariance),
        "flat_directions": result.flat_directions,
        "at_limit": result.at_limit,
        "measured": _each(Summary._asdict, result.measured),
        "minima": [m._replace(params=_each(encode, m.params))._asdict() for m in result.minima],
        "starts": _each(encode, result.starts._asdict()),
    }
    text = json.dumps(content, indent=1, allow_nan=False)
    with replacing(path) as file:
        file.write(text.encode())


def load_fit(path: str | os.PathLike[str]) -> FitResult:
    """Read what `FitResult.save` wrote. Everything but `profile` works without the model."""
    try:
        content = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not JSON, or is cut short: {error}.") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{path} is not a fit result; `FitResult.save` writes those.")
    if content.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {content.get('version')}, and this release reads "
            f"{VERSION}. Upgrade diagon_jax."
        )
    try:
        return FitResult(
            converged=bool(content["converged"]),
            chi2=float(content["chi2"]),
            dof=int(content["dof"]),
            covariance=_decode(content["covariance"]),
            flat_directions=[_each(float, row) for row in content["flat_directions"]],
            at_limit=_each(str, content["at_limit"]),
            measured=_each(lambda found: Summary(**found), content["measured"]),
            minima=[
                Minimum(m["chi2"], _each(_decode, m["params"]), m["starts"])
                for m in content["minima"]
            ],
            starts=Starts(**_each(_decode, content["starts"])),
            **{name: _each(_decode, content[name]) for name in _NUMBER_DICTS},  # type: ignore[arg-type]
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is damaged ({error!r}); restore it, or fit again.") from None
