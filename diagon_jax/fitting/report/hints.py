"""Slips that a fit's own numbers give away."""

import math
from collections.abc import Mapping

import numpy as np

from diagon_jax.common.observables import largest_angle
from diagon_jax.fitting.record import FitRecord, Value, prediction
from diagon_jax.fitting.scales import THREE_SIGMA
from diagon_jax.model.measurements.likelihoods import Summary

MARGIN = 1.2  # an angle that is this many times its largest value is not in radians


def hints(
    measurements: Mapping[str, Summary],
    pulls: Mapping[str, float],
    observables: Mapping[str, Value],
) -> list[str]:
    messages = []
    for name, measured in measurements.items():
        if abs(pulls[name]) < math.sqrt(THREE_SIGMA):  # needs no explanation
            continue
        value = float(np.asarray(observables[name]).real)
        largest = largest_angle(name)
        if largest and abs(value) <= largest < abs(measured.value) / MARGIN:
            messages.append(
                f"{name} is in radians, but its measurement, {measured.value:g}, seems to be in "
                "degrees; convert it with np.radians."
            )
        if name.endswith("dm2_3l") and value * measured.value <= 0:
            wanted = "inverted" if measured.value < 0 else "normal"
            messages.append(
                f"The data have the {wanted} ordering, and the model has not; pass "
                f'ordering="{wanted}" to lepton_observables, or take the other data.'
            )
    return list(dict.fromkeys(messages))


def why_all_failed(result: FitRecord) -> str:
    broken = [name for name in result.measured if not math.isfinite(prediction(result, name)[0])]
    if not broken:
        return "Every start ran into NaN or Inf. Use a smaller learning rate, or narrow the ranges."
    return (
        f"Every start gave NaN or Inf. At {result.coordinates} these are not finite: "
        f"{', '.join(broken)}. Call the model there to find the cause, or narrow the ranges."
    )
