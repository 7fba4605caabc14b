"""Each number and operator next to a matrix is used, recognised, or named."""

import json
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.cli import main

pytestmark = pytest.mark.filterwarnings("error")

M = np.array([[1.5, -0.2], [0.3, 4]])
D = np.array([[0.5, 0.1], [0.7, 2]])
Z = np.array([[1.5 + 0.5j, -0.2 + 0.1j], [0.3 + 0.7j, 4 + 2j]])
T = np.array([[1.5, 2, 0.25], [4, 5, 6], [7, 8, 10]])
PMATRIX = "\\begin{pmatrix}\n1.5 & -0.2 \\\\\n0.3 & 4\n\\end{pmatrix}"
OTHER_PMATRIX = "\\begin{pmatrix}\n0.5 & 0.1 \\\\\n0.7 & 2\n\\end{pmatrix}"


def joined(m, between, after, number=str):
    return after.join(between.join(map(number, row)) for row in m.tolist())


def entry(z):
    return f"{z.real}{z.imag:+}i" if isinstance(z, complex) else str(z)


def slha_block(m, name):
    parts = {name: m.real, f"IM{name}": m.imag} if np.iscomplexobj(m) else {name: m}
    lines = []
    for title, part in parts.items():
        lines += [
            f"Block {title}",
            *(f" {i + 1} {j + 1} {x}" for (i, j), x in np.ndenumerate(part)),
        ]
    return "\n".join(lines)


def pmatrix(m):
    return "\\begin{pmatrix}\n" + joined(m, " & ", " \\\\\n", entry) + "\n\\end{pmatrix}"


# For each format: what comes before a matrix of this name, the matrix, and what comes after it.
FORMATS = {
    "spaces": lambda m, name: ("", joined(m, " ", "\n", entry), ""),
    "csv": lambda m, name: ("", joined(m, ",", "\n", entry), ""),
    "display": lambda m, name: (f"{name} =\n", joined(m, "  ", "\n", entry), ""),
    "numpy": lambda m, name: ("", str(m), ""),
    "python": lambda m, name: (f"{name} = ", f"np.array({m.tolist()})", ""),
    "matlab": lambda m, name: (f"{name} = ", f"[{joined(m, ' ', '; ', entry)}]", ";"),
    "mathematica": lambda m, name: (f"{name} = ", "{{" + joined(m, ", ", "}, {", entry) + "}}", ""),
    "rules": lambda m, name: (f"{{{name} -> ", "{{" + joined(m, ", ", "}, {", entry) + "}}", "}"),
    "json": lambda m, name: (f'{{"{name}": ', json.dumps(np.vectorize(entry)(m).tolist()), "}"),
    "yaml": lambda m, name: (f"{name}:\n", "- - " + joined(m, "\n  - ", "\n- - ", entry), ""),
    "latex": lambda m, name: (f"{name} = ", pmatrix(m), ""),
    "equation": lambda m, name: (
        f"\\begin{{equation}}\n{name} = ",
        pmatrix(m),
        "\n\\end{equation}",
    ),
    "align": lambda m, name: (f"\\begin{{align}}\n{name} &= ", pmatrix(m), "\n\\end{align}"),
    "slha": lambda m, name: ("", slha_block(m, name), ""),
}


def times(factor):
    return lambda m: factor * m


# What is added, and what it does to the matrix; None if no matrix is right in silence.
ADDITIONS = {
    **dict.fromkeys(["2.5 *", "* 2.5", "x 2.5", "times 2.5", "2.5", "factor = 2.5"], times(2.5)),
    **dict.fromkeys([r"\times 2.5", r"\frac{5}{2}", "overall 2.5", "(2.5)", "*2.5"], times(2.5)),
    **dict.fromkeys(["1e3 *", "x 10^3", "10^3 GeV", "[1e3 GeV]", "in 10^3 GeV"], times(1e3)),
    **dict.fromkeys(["/ 4", "divided by 4", "1/4", "over 4"], times(0.25)),
    **dict.fromkeys(["-", "-1 *", "minus", "sign: -1"], times(-1)),
    **dict.fromkeys(["'", ".T", "^T", "transposed", "// Transpose"], np.transpose),
    **dict.fromkeys([r"^\dagger", "^2", "^{-1}", "7.5 +", "v *", r"\frac{v}{\sqrt 2}"], None),
    "GeV": times(1),
}
PLACES = {
    "first line": "{new}\n{before}{matrix}{after}",
    "left of the name": "{new} {before}{matrix}{after}",
    "before": "{before}{new} {matrix}{after}",
    "line before": "{before}{new}\n{matrix}{after}",
    "after": "{before}{matrix} {new}{after}",
    "line after": "{before}{matrix}\n{new}{after}",
    "last line": "{before}{matrix}{after}\n{new}",
    "after a gap": "{before}{matrix}{after}\n\n{new}\n",
}


def random_matrix(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 5)
    real, imaginary = rng.normal(size=(2, size, size)).round(3)
    return real + 1j * imaginary if seed % 2 else real


def silent_reading(read, text):
    """The matrix, or None after a warning or a refusal."""
    try:
        return read(text)
    except (ValueError, UserWarning):
        return None


def is_part_of_an_entry(form, place, result, m):
    """Without brackets, arithmetic beside the first or last entry applies to that entry alone."""
    is_bare = form in ("spaces", "csv", "display", "yaml", "slha")
    changed = np.flatnonzero(result != m).tolist() if result.shape == m.shape else None
    return is_bare and "line" not in place and changed in ([0], [m.size - 1])


@pytest.mark.parametrize("form", FORMATS)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32))
def test_nothing_that_changes_a_matrix_is_passed_over_in_silence(read, form, seed):
    m = random_matrix(seed)
    before, matrix, after = FORMATS[form](m, "Y")
    assert_allclose(read(before + matrix + after), m)
    misread = []
    for new, change in ADDITIONS.items():
        for place, layout in PLACES.items():
            text = layout.format(new=new, before=before, matrix=matrix, after=after)
            result = silent_reading(read, text)
            if result is None or is_part_of_an_entry(form, place, result, m):
                continue
            if text.startswith("- {"):
                continue  # a bullet before a list of named values, as in YAML
            if change is None or result.shape != m.shape or not np.allclose(result, change(m)):
                misread.append((new, place))
    assert not misread, str(misread)


@pytest.mark.parametrize("form", FORMATS)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32))
def test_a_second_matrix_is_never_passed_over_in_silence(read, form, seed):
    first = "".join(FORMATS[form](random_matrix(seed), "Yu"))
    for other in FORMATS:
        second = "".join(FORMATS[other](random_matrix(seed + 2), "Yd"))
        for gap in ("\n", "\n\n", "\nDown quarks\n"):
            assert silent_reading(read, first + gap + second) is None, (other, gap)


@pytest.mark.parametrize(
    "title",
    [
        "Up-type Yukawa matrix, run 2",
        "SO(10) fit of 2024-03-01, 14:30",
        "Inverse seesaw - benchmark 3 (arXiv:2006.03058)",
        "Table 4.1: 2-loop couplings at 2e16 GeV, tan(beta) = 10",
        "chi^2/dof = 3.2/4, seed: 17",
        "m^2 [GeV^2], NuFIT 6.1, inverted ordering",
        "=== M/GeV ===",
    ],
)
def test_ordinary_titles_give_no_warning(read, title):
    for matrix in (joined(M, " ", "\n"), str(M), str(M.tolist())):
        assert np.array_equal(read(f"{title}\n{matrix}"), M)


def equation(body, environment="equation"):
    return f"\\begin{{{environment}}}\n{body}\n\\end{{{environment}}}\n"


TABLE = ",d,s,b\nu,1.5,2,0.25\nc,4,5,6\nt,7,8,10\n"
READINGS = [
    (equation(f"M_R = {PMATRIX}\n2.5\\times 10^{{13}}\\,\\mathrm{{GeV}}"), None, 2.5e13 * M),
    (f"\\[ M = {PMATRIX}\n\\frac{{1}}{{4}} \\]", None, M / 4),
    (f"M_R\\,[10^{{13}}\\,\\mathrm{{GeV}}] = {PMATRIX}", None, 1e13 * M),
    (equation(f"Y^{{(u)}}_{{ij}} &=& \\left({PMATRIX}\\right)", "eqnarray"), None, M),
    (equation(f"Yu &= {PMATRIX}, \\\\\nYd &= {OTHER_PMATRIX}.", "align"), "Yd", D),
    (equation(f"Y_u = {PMATRIX}, \\quad Y_d = {OTHER_PMATRIX}"), "Y_d", D),
    ("# Block YU\n 1 1 1.5e-05\n 2 2 3.2e-03\n 3 3 0.85", None, np.diag([1.5e-5, 3.2e-3, 0.85])),
    ("i,j,value\n1,1,1.5\n2,2,3\n3,1,8", None, [[1.5, 0, 0], [0, 3, 0], [8, 0, 0]]),
    ("row;col;re;im\n0;0;1,5;0,5\n1;1;4;2", None, np.diag(np.diag(Z))),
    ("1 1 1.5\n1 2 -0.2\n2 1 0.3\n2 2 4", None, M),
    (json.dumps({"chi2": 1.2, "best": {"Yu": M.tolist(), "Yd": D.tolist()}}), "Yu", M),
    (json.dumps({"a": {"Y": M.tolist()}, "b": {"Y": D.tolist()}}), "b.Y", D),
    (json.dumps({"masses": [1, 2], "best": {"Y": M.tolist()}}), None, M),
    ("{S -> {M[Chi] -> {2., 3.}, Yu -> {{1.5, -0.2}, {0.3, 4}}, Pole[M[hh]] -> 125.}}", "Yu", M),
    ("{Yu -> {{1, 2}, {3, x}}, T[Yu] -> {{0.5, 0.1}, {0.7, 2}}}", "T[Yu]", D),
    ("MR = DiagonalMatrix[{1*^10, 1*^12}];\nYnu = {{1.5, -0.2}, {0.3, 4.0}};", "Ynu", M),
    ("Y = np.array([[1.5, -0.2], [0.3, 4]])\nMR = v * np.diag([1,\n 2])\n", "Y", M),
    ("[[mpc(real='1.5', imag='0.5'), mpf('2')],\n [0, 1]]", None, [[1.5 + 0.5j, 2], [0, 1]]),
    (
        f"chi2 = 3.2\nUp Yukawa:\n{M}\nsingular values: [1.4 4.1]\nDown Yukawa:\n{D}",
        "Down Yukawa",
        D,
    ),
    (f"Up Yukawa:\n{M}\nDown Yukawa:\n{D}", "2", D),
    (f"Up Yukawa: {M}\nDown Yukawa: {D}", "up yukawa", M),
    ("Up Yukawa:\n1.5 -0.2\n0.3 4\nDown Yukawa:\n0.5 0.1\n0.7 2", "Down Yukawa", D),
    ("best:\n  Yu:\n    -\n      - 1.5\n      - -0.2\n    -\n      - 0.3\n      - 4\n", "Yu", M),
    ("field,N1,N2,N3\nLe,1,2,3\n" + TABLE.partition("\n")[2], None, np.vstack([[1, 2, 3], T])),
    (TABLE + "Total,12.5,15,16.25", None, T),
    (",a,b,Sum\nu,1.5,-0.2,1.3\nc,0.3,4,4.3\nSum,1.8,3.8,5.6", None, M),
    ("d,s,b,note\n1.5,2,0.25,fitted\n4,5,6,\n7,8,10,fixed", None, T),
    ("1.5 -0.2 up quark\n0.3 4 charm quark, from run 2", None, M),
    (";a;b;;remark\nu;1,5;-0,2;;GeV\nc;0,3;4;;GeV", None, M),
]


@pytest.mark.parametrize(("text", "name", "expected"), READINGS, ids=range(len(READINGS)))
def test_ordinary_files(read, text, name, expected):
    for saved in (text, text.replace("\n", "\r\n").encode("utf-16")):
        result = read(saved, name)
        assert result.shape == np.shape(expected)
        assert_allclose(result, expected, rtol=1e-15)


PAIRS = np.stack([Z.real, Z.imag], -1)
DIAGONAL = [[1, 1, 0.5], [2, 2, 3], [3, 3, 8]]
SUMMED = [[1.5, -0.2, 1.3], [0.3, 4, 4.3], [1.8, 3.8, 5.6]]
NUMBERED = np.vstack([[1, 2], D.T + 0.25])
# The text, what is read with a warning, and an option that the warning names, with what it gives.
TWO_READINGS = [
    (json.dumps({"X": PAIRS.tolist()}), PAIRS, {"layout": "pairs"}, Z),
    ("1 1 0.5\n2 2 3\n3 3 8", DIAGONAL, {"layout": "entries"}, np.diag([0.5, 3, 8])),
    (joined(np.array(SUMMED), ",", "\n"), SUMMED, {"shape": (2, 2)}, M),
    ("Le,1,2\nLmu,1.5,-0.2\nLtau,0.3,4", M, {"shape": (3, 2)}, [[1, 2], *M]),
    ("1 2\n0.75 0.95\n0.35 2.25", NUMBERED[1:], {"shape": (3, 2)}, NUMBERED),
    (json.dumps({"c": D.tolist(), "best": {"Yu": M.tolist()}}), D, {"name": "Yu"}, M),
]


@pytest.mark.parametrize(("text", "first", "option", "second"), TWO_READINGS, ids=range(6))
def test_of_two_readings_the_warning_names_the_other(read, text, first, option, second):
    with pytest.warns(UserWarning) as caught:
        assert_allclose(read(text), first)
    assert str(*option.values()) in str(caught[0].message)
    assert_allclose(read(text, **option), second)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"Y^T = {PMATRIX}", "Y.T"),
        (f"-Y = {PMATRIX}", "-Y"),
        ("1.5 -0.2 GeV\n0.3 4 MeV", "GeV and MeV"),
        ("Y = [1.5 -0.2; 0.3 4];\nYd = 2*Y;", "Yd"),
        ('{"unit": "1e13 GeV", "m": [[1.5, -0.2], [0.3, 4]]}', "1e13"),
        ('{"transposed": true, "m": [[1.5, -0.2], [0.3, 4]]}', "transposed"),
        ("[[1.5, -0.2], [0.3, 4]]\n[7]", "Line 2"),
    ],
)
def test_what_is_not_applied_is_named(read, text, named):
    with pytest.warns(UserWarning, match=named):
        assert_allclose(read(text), M)


def test_a_sheet_of_notes_beside_the_numbers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Fitted in March, with seed", 17])
    sheet = book.create_sheet("Yukawas")
    for row in (
        [None, "a", "b", "source"],
        ["u", 1.5, -0.2, "fit"],
        ["c", 0.3, 4],
        ["Total", 1.8, 3.8],
    ):
        sheet.append(row)
    book.save(tmp_path / "m.xlsx")
    assert np.array_equal(dj.read_matrices(tmp_path / "m.xlsx"), M)
    book.worksheets[0].append(["All in units of 1e-3"])
    book.save(tmp_path / "m.xlsx")
    with pytest.warns(UserWarning, match="1e-3"):
        dj.read_matrices(tmp_path / "m.xlsx")


def test_sarahs_files_are_read_right_left(tmp_path, capsys):
    left = np.array([[0.96, 0.28, 0], [-0.28, 0.96, 0], [0, 0, 1]])
    blocks = (
        slha_block(np.diag([1e-5, 4e-3, 0.9]) @ left, "Yu"),
        slha_block(np.diag([1, 2, 3]), "Yd"),
    )
    path = tmp_path / "spectrum"
    path.write_text("\n".join(["Block SPINFO\n 1 SPhenoSARAH # program", *blocks]))
    arguments = ["observables", "--up", f"{path}:YU", "--down", f"{path}:YD", "--json"]
    for more, v_us, warns in (([], 0.28, True), (["--convention", "LR"], 0, False)):
        with warnings.catch_warnings(action="always"):
            assert main(arguments + more) == 0
        printed = capsys.readouterr()
        assert json.loads(printed.out)["V_us"] == pytest.approx(v_us, abs=1e-12)
        assert ("--convention RL" in printed.err) == warns
    with pytest.warns(UserWarning, match='convention="RL"'):
        dj.read_matrices(path, "YU")
