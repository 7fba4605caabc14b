"""Rounding by the rule of the PDG."""

import numpy as np
import pytest

from diagon_jax.fitting.report.significant_digits import with_errors


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.827, 0.119), "0.83 +- 0.12"),
        ((0.827, 0.367), "0.8 +- 0.4"),
        ((0.827, 0.0962), "0.83 +- 0.10"),
        ((7.537e-5, 9.4e-7), "(7.54 +- 0.09)e-5"),
        ((1.234e14, 2e12), "(1.234 +- 0.020)e14"),
        ((0.47, 0.017, 0.014), "0.470 +0.017 -0.014"),
        ((2.5, np.inf), "2.5 (not constrained)"),
    ],
)
def test_pdg_rounding(numbers, text):
    assert str(with_errors(*numbers)) == text
