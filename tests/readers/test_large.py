"""A matrix that is too large is refused at its first row, before the rest is read."""

import numpy as np
import pytest

import diagon_jax as dj

# How a matrix opens, what stands between entries and between rows, and how it closes.
SPELLINGS = {
    "python": ("array([[", ", ", "],\n [", "]])"),
    "numpy": ("[[", " ", "]\n [", "]]"),
    "mathematica": ("m = {{", ", ", "}, {", "}}"),
    "matlab": ("m = [", " ", ";\n", "];"),
    "latex": (r"\begin{pmatrix}", " & ", "\\\\\n", r"\end{pmatrix}"),
}


def printed(spelling, rows, columns, last="1.5"):
    opening, between_entries, between_rows, closing = SPELLINGS[spelling]
    row = between_entries.join(["1.5"] * columns)
    return opening + between_rows.join([row] * rows).removesuffix("1.5") + last + closing


@pytest.mark.parametrize("rows", [3, 600])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_refusal_comes_before_a_fault_at_the_end(tmp_path, spelling, rows):
    path = tmp_path / "m.txt"
    path.write_text(printed(spelling, rows, 513, last="?"))
    with pytest.raises(ValueError, match="larger than 512x512"):
        dj.read_matrices(path)
    path.write_text(printed(spelling, 2, 512))
    assert np.array_equal(dj.read_matrices(path), np.full((2, 512), 1.5))


def test_json(tmp_path):
    path = tmp_path / "m.json"
    path.write_text(str([[1] * 513, ["?"] * 513]).replace("'", '"'))
    with pytest.raises(ValueError, match="larger than 512x512"):
        dj.read_matrices(path)


def test_other_arrays_may_have_any_size(tmp_path):
    path = tmp_path / "m.txt"
    path.write_text(f"v = {[1] * 600}\nsmall = [[1, 2], [3, 4]]\n")
    assert dj.read_matrices(path).shape == (2, 2)
    path.write_text(printed("matlab", 2, 513) + "\nsmall = [1 2; 3 4];\n")
    assert dj.read_matrices(path, "small").shape == (2, 2)
