"""Progress bars appear when someone watches, or on request."""

import sys
import types

import pytest

import diagon_jax as dj
from diagon_jax.tracing.runtime import progress_bar

pytestmark = pytest.mark.usefixtures("engine")


def test_a_notebook_gets_a_progress_bar(monkeypatch):
    assert progress_bar(None).disable
    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    with progress_bar(None) as bar:
        assert not bar.disable


def test_progress_bar(capsys):
    for progress in (None, True):
        dj.fit(
            lambda p: p, {"x": dj.Phase()}, {"x": dj.Gaussian(1, 1)}, starts=3, progress=progress
        )
        assert ("3/3" in capsys.readouterr().err) == bool(progress)
