"""The tables of fitted coefficients are those that their script makes."""

import fit_series

from diagon_jax.flavour import arctan
from diagon_jax.heavy_neutrinos import bessel
from diagon_jax.model.parameters import elementary


def test_the_tables_match_their_script():
    assert fit_series.tables() == {
        "ARCTAN_SERIES": arctan.ARCTAN_SERIES,
        "SINE_SERIES": elementary.SINE_SERIES,
        "EXP_SERIES": elementary.EXP_SERIES,
        "K1_SERIES": bessel.K1_SERIES,
        "K2_SERIES": bessel.K2_SERIES,
    }
