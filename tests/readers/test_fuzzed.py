"""Kinds of damage that fuzzing found."""

from processes import run_python


def test_no_damaged_byte_of_a_mat_file_crashes_python(tmp_path):
    code = """
        import contextlib, pathlib, sys, numpy as np, scipy.io, scipy.sparse, diagon_jax as dj
        path = pathlib.Path(sys.argv[1])
        for m in (np.eye(2) + 1j, scipy.sparse.csc_array(1j * np.eye(2))):
            scipy.io.savemat(path, {"m": m})
            whole = path.read_bytes()
            for at in range(128, len(whole)):
                for byte in (0, 8, 14, 200):
                    path.write_bytes(whole[:at] + bytes([byte]) + whole[at + 1 :])
                    with contextlib.suppress(ValueError):
                        assert dj.read_matrices(path).ndim == 2
        print("alive")
    """
    assert "alive" in run_python(code, tmp_path / "m.mat")
