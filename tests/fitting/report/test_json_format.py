"""Saving and loading a fit."""

import json

import numpy as np
import pytest
from decay_model import DATA, SPACE, decay

import diagon_jax as dj


def test_save_load_and_table(tmp_path):
    best = dj.fit(decay, SPACE, DATA, starts=48)
    best.save(tmp_path / "fit.json")
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    loaded = dj.load_fit(tmp_path / "fit.json")
    assert str(loaded) == str(best)
    for name in (name for name in vars(best) if not name.startswith("_")):
        np.testing.assert_equal(getattr(loaded, name), getattr(best, name))
    table = loaded.to_table().to_pandas().set_index("name")
    assert table.loc["n2", "pull"] == best.pulls["n2"]
    assert table.loc["rate", "error"] == best.errors["rate"]
    with pytest.raises(ValueError, match="no model"):
        loaded.profile("rate")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": "diagon_jax.fit", "version": 99}', "Upgrade"),
        ('{"format": "diagon_jax.fit", "version": 1}', "damaged"),
        ('{"format": "diagon_jax.fit", "ver', "cut short"),
        ("[]", "not a fit result"),
    ],
)
def test_bad_result_files(tmp_path, text, message):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        dj.load_fit(tmp_path / "fit.json")
