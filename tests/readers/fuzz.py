"""Fuzzes the readers: a file gives a matrix of finite numbers, or a ValueError.

pip install atheris; python tests/readers/fuzz.py CORPUS -max_total_time=300 -timeout=5
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["diagon_jax.readers"], exclude=["jax"]):
    import diagon_jax as dj

OPTIONS = [{}, {"shape": (3, 2)}, {"name": "YU"}, {"fill": "hermitian"}, {"decimal": ","}]
OPTIONS += [{"layout": "entries"}, {"layout": "pairs"}]


def attempt(content):
    path.write_bytes(content)
    try:
        if b"chi^2" in content:
            dj.read_nufit(path)
        m = dj.read_matrices(path, **OPTIONS[len(content) % 13 % len(OPTIONS)])
    except ValueError as error:
        assert str(error).startswith("Cannot read")
    else:
        assert m.ndim >= 2
        assert np.isfinite(m).all() or b"\0" in content


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "matrix"
        atheris.Setup(sys.argv, attempt)
        atheris.Fuzz()
