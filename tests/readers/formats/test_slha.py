import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.cli import main

pytestmark = pytest.mark.filterwarnings("error")

YU = "BLOCK YU Q= 1000 GeV\n 1 1 1\n 2 2 2.5-101\n"
TRIANGLE = "Block {0}\n 1 1 1\n 1 2 2\n 2 2 1\n 3 3 5\nBlock IM{0}\n 1 2 3\n"


def block(name, m):
    return "".join(
        f"Block {prefix}{name} Q= 1e3\n"
        + "".join(f" {i + 1} {j + 1} {x:.8e}\n" for (i, j), x in np.ndenumerate(part) if x)
        for prefix, part in (("", m.real), ("IM", m.imag))
    )


@pytest.mark.parametrize(
    "other",
    [
        "BLOCK QNUMBERS 9000001 # n1\n 1 0\n",
        "BLOCK EXTRA\n X 0.0\n A1 2.0\n",
        "BLOCK RVHMIX 1.0E+03\n 1 1 NaN\n",
        "BLOCK my-block Q= ?\n 1 1 1\n 1 1 2\n",
        "DECAY 6 1.5\n 1.0 2 5 24\n",
        "<MGVersion>\n3.5.6\n</MGVersion>\n",
        YU,
    ],
)
def test_other_blocks_do_not_matter(read, other):
    for text in (other + YU, YU + other):
        assert read(text, "YU").tolist() == [[1, 0], [0, 2.5e-101]]


def test_only_the_header_of_an_event_file_is_read(read):
    text = f"<LesHouchesEvents>\n<slha>\n{YU}</slha>\n" + " " * 2**25
    assert read(text, "YU").shape == (2, 2)


@pytest.mark.parametrize(
    ("name", "fill", "mirror"),
    [
        ("MSL2IN", None, 2 - 3j),
        ("MSQ2", None, 2 - 3j),
        ("WCPHIQ3", None, 2 - 3j),
        ("WCLLPHIPHI", None, 2 + 3j),
        ("MSQ2", "zero", 0),
        ("MNU", "symmetric", 2 + 3j),
        ("MNU", "hermitian", 2 - 3j),
        ("MNU", "zero", 0),
    ],
)
def test_triangles(read, name, fill, mirror):
    loaded = read(TRIANGLE.format(name), name, fill=fill)
    assert loaded.tolist() == [[1, 2 + 3j, 0], [mirror, 1, 0], [0, 0, 5]]


def test_doubts_warn(read):
    with pytest.warns(UserWarning, match="fill="):
        assert read(TRIANGLE.format("MNU"), "MNU")[1, 0] == 0
    tall = np.arange(1.0, 7).reshape(3, 2)
    with pytest.warns(UserWarning, match=r"shape=\(3, 2\)"):
        assert read(block("YN", tall), "YN").shape == (3, 3)
    assert np.array_equal(read(block("YN", tall), "YN", shape=(3, 2)), tall)
    with pytest.raises(ValueError, match="beyond shape"):
        read(block("YN", tall), "YN", shape=(2, 2))


def run(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    printed = capsys.readouterr()
    assert not printed.err
    return json.loads(printed.out)


def test_the_command_completes_a_triangle_by_its_kind(tmp_path, capsys):
    (path := tmp_path / "f").write_text("Block MNU\n 1 1 1\n 1 2 2\n 2 2 1\n 3 3 5\n")
    scanned = run(capsys, "diagonalize", path, "--kind", "symmetric")
    assert_allclose(scanned["masses"], [1, 3, 5])


@pytest.mark.parametrize("convention", ["LR", "RL", "superpotential"])
def test_the_command_finds_the_mixing_of_a_super_ckm_file(tmp_path, capsys, convention):
    v = dj.mixing_matrix(0.23, 0.004, 0.04, 1.1)
    u = dj.mixing_matrix(0.6, 0.15, 0.8, 4, 1, 2)
    blocks = {"YU": [0, 0, 1], "YD": [1, 2, 3], "YE": [1, 2, 3], "MNU": [1, 2, 5]}
    text = "".join(block(name, np.diag(x)) for name, x in blocks.items())
    (path := tmp_path / "f").write_text(text + block("VCKM", v) + block("UPMNS", u))
    given = ["--up", f"{path}:YU", "--down", f"{path}:YD", "--charged", f"{path}:YE"]
    for more in ([], ["--neutrino", f"{path}:MNU"]):
        scanned = run(capsys, "observables", *given, *more, "--convention", convention)
        names = ["ckm_theta12", "ckm_delta", "pmns_theta13", "pmns_delta", "alpha21", "m_s", "m_mu"]
        assert_allclose([scanned[x] for x in names], [0.23, 1.1, 0.15, 4, 1, 2, 2], rtol=1e-6)
    with pytest.warns(UserWarning, match="VCKM"):
        dj.read_matrices(path, "YD")


def test_a_block_that_is_no_matrix_names_its_line(read):
    with pytest.raises(ValueError, match="line 2: expected 'i j value'"):
        read("Block YU\n 1 1 1 2\n 2 2 2 3\n", "yu")
