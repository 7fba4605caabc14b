import pytest

import diagon_jax as dj


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **options):
        path = tmp_path / "matrix"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dj.read_matrices(path, *args, **options)

    return read
