"""Matrices as other programs print them, with their factors and labels."""

import io
import pprint

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("error")

M = np.array([[1.5, -2], [0.25, 4]])
Z = np.array([[1 + 2j, -0.5], [0.25j, 4 - 1j]])
W = np.array([[1.0, 2, 3], [4, 5, 6]])
ROWS = "1.5 -2\n0.25 4\n"

FORMS = [
    ("M = [1.5 -2; .25 4];", M),
    ("% Yukawas\nv = 174;\nM = [1.5, ...\n -2 % first\n 1/4, 2^2\n];", M),
    ("M = 1e-3*[1500 -2000; 250 4000]", M),
    ("[1+2i -0.5; 0.25i 4 - 1i]", Z),
    ("[1 -2i; 3 4]", [[1, -2j], [3, 4]]),
    (">> M\n\nM =\n\n   1.0e-03 *\n\n" + ROWS + "\n>> ", 1e-3 * M),
    ("M =\n\n Common scale factor is 1.0000e-03\n\n" + ROWS, 1e-3 * M),
    ("M =\n 1e2 *\n Column 1\n 1 + 2i\n 0 + 0.25i\n Column 2\n -0.5\n 4 - 1i", 100 * Z),
    ("# Created by Octave\n# name: M\n# type: matrix\n# rows: 2\n# columns: 2\n" + ROWS, M),
    ("x 10^-3\n" + ROWS, 1e-3 * M),
    ("M = 10\u207b\u00b3 \u00d7\n" + ROWS, 1e-3 * M),
    ("Fit 1 2\nQ = 1e3\ntan beta = 10\nA 2x2 matrix at 2e16 GeV [preliminary]\n" + ROWS, M),
    ("Fit 1 2\n1 2 3\n4 5 6\n7 8 9", np.arange(1, 10).reshape(3, 3)),
    ("1.5, -2;\n0.25, 4;", M),
    ("1.5 -2;\n0.25 4# note", M),
    ("Z = (1,2) (-0.5,0)\n(0,0.25) (4,-1)", Z),
    ("[1.5, -2]\n[0.25, 4]", M),
    ("[[1.5, -2];\n [0.25, 4]]", M),
    ("double m[2][2] = {{1.5, -2}, // first\n {0.25, 4}};", M),
    ("2\u00d73 Matrix{Float64}:\n 1.0  2.0  3.0\n 4.0  5.0  6.0", W),
    ("julia> m\n2\u00d72 Matrix{ComplexF64}:\n 1.0+2.0im -0.5+0.0im\n 0.0+0.25im 4.0-1.0im", Z),
    ("ComplexF64[1.0 + 2.0im -0.5 + 0.0im; 0.0 + 0.25im 4.0 - 1.0im]", Z),
    ("Rational{Int64}[3//2 -2; 1//4 4]", M),
    ("Float32[1.5 -2.0; 2.5f-1 4.0]", M),
    ("2\u00d72 Diagonal{Float64, Vector{Float64}}:\n 1.0  \u22c5\n \u22c5  2.0", np.diag([1, 2])),
    ("import numpy as np\nm = np.array([\n [1.5, -2],  # a\n [1/4, 2**2],\n], dtype=float)", M),
    ("m = jnp.array(\n  [[1.5, -2], [0.25, 4]]\n) * 1e-3\nprint(m)", 1e-3 * M),
    ("Out[3]: \ntensor([[1.5, -2.], [.25, 4.]], dtype=torch.float64)", M),
    ("{'m': [[1.5, -2.], [0.25, 4]], 'name': 'fit', 'chi2': 3}", M),
    ("matrix(\n[['1.5', '-2.0'],\n ['0.25', '4.0']])", M),
    ("Matrix([[sqrt(9)/2, 2*exp(I*pi)], [Rational(1, 4), 4]])", M),
    ("{{3/4*10^-3, -2^2}, {2 10^14, 1/2 I}}", [[0.00075, -4], [2e14, 0.5j]]),
    ("{{6/2*10^3, 6/10^3}, {1 - 1/4, 2^-1*4}}", [[3000, 0.006], [0.75, 2]]),
    ("Out[7]//MatrixForm= 10^-3 {{1.5, -2}, {1/4, Sqrt[16]}}", 1e-3 * M),
    ("m = 10^3\n{{1.5, -2}, {0.25, 4}}", 1e3 * M),
    ("Q = 10^3\n{{1.5, -2}, {0.25, 4}} // MatrixForm", M),
    ("2 *\n[[1.5, -2], [0.25, 4]]", 2 * M),
    ("M\\[Nu] =\n  N[{{1, -1/2}, {0, 4}} + I {{2, 0}, {1/4, -1}}];\nv = 174.", Z),
    ("( {\n {1.5, -2},\n {E^(I Pi)/-4, 4}\n } )", M),
    ("List[List[1.5, -2], List[Rational[1, 4], 4]]", M),
    ("{1.7, {v -> 174, m -> {{1.5, -2}, {0.25, 4}}}}", M),
    ("{1., 2., 3.}\n{4., 5., 6.}", W),
    (r"$M_{\nu} = 10^{-3} \begin{pmatrix} 1.5 & -2 \\ \frac14 & 4 \\ \end{pmatrix}$ eV", 1e-3 * M),
    (
        "\\begin{equation}\nY \\simeq \\left(\\begin{array}{cc}\n1 +2\\,\\mathrm{i} & -\\frac{1}{2}"
        "\\\\[2mm] % a\n2.5\\times10^{-1} i & 4 - i\n\\end{array}\\right) \\times 10^{2}\\,.\n"
        "\\end{equation}",
        100 * Z,
    ),
    (r"\begin{bmatrix} \frac{3}{\sqrt{4}} & 2e^{i\pi} \\ 0.25 & 4 \end{bmatrix}", M),
    ("m:\n- [1.5, -2]\n- [0.25, 4]", M),
    ("name: fit\nm:\n  - [1.5, -2]\n  - [0.25, 4]\n", M),
    ("m = - [[1.5, -2], [0.25, 4]]", -M),
    ("m =\n - [[1.5, -2], [0.25, 4]]", -M),
    ("m << 1.5, -2,\n     0.25, 4;", M),
    ("From hep-ph/9607313, arxiv.org/abs/2006.03058, 1/2/2024\n" + ROWS, M),
    (
        "\u23a13/2  \u221a4\u22c5\u2148\u23a4\n\u23a2  \u23a5\n\u23a3 0  1 + \u2148\u23a6",
        [[1.5, 2j], [0, 1 + 1j]],
    ),
    (
        r"\begin{pmatrix} e^{i 90^\circ} & e^{i0.5\pi} \\ \sin(30^{\circ}) & i \end{pmatrix}",
        [[1j, 1j], [0.5, 1j]],
    ),
    (
        r"\begin{tabular}{c|cc} & $e$ & $\mu$ \\ \hline "
        r"$\nu_1$ & 1.5 & -2 \\ $\nu_2$ & .25 & 4 \end{tabular}",
        M,
    ),
    ("U = \\frac{1}{\\sqrt{4}}\n\\begin{pmatrix} 3 & -4 \\\\ .5 & 8 \\end{pmatrix}", M),
    ("U = 2\n\\left(\n\\begin{array}{cc} .75 & -1 \\\\ 1/8 & 2\n\\end{array}\n\\right)", M),
    ("\\begin{pmatrix} 1.5 & -2 \\\\ .25 & 4 \\end{pmatrix}\n\\times\n10^{-3}", 1e-3 * M),
    ("\\begin{pmatrix} 1 \\end{pmatrix}\n + i \\begin{pmatrix} 2 \\end{pmatrix}", [[1 + 2j]]),
    ("For $v = 174$ GeV\n$M = \\begin{pmatrix} 1.5 & -2 \\\\ .25 & 4 \\end{pmatrix}$", M),
    (r"\begin{pmatrix} (1,2) & -0.5 \\ 0.25i & 4.0 - 1.0 i \end{pmatrix}", Z),
    ('"","V1","V2"\n"1",1.5,-2\n"2",0.25,4', M),
    ("     [,1] [,2]\n[1,] 1.50   -2\n[2,] 0.25    4", M),
    ("  e mu\ne 1.5 -2\nmu 0.25 4", M),
    ("| | u | c |\n|---|---|---|\n| u | 1.5 | -2 |\n| c | 0.25 | 4 |", M),
]


@pytest.mark.parametrize(("text", "expected"), FORMS, ids=range(len(FORMS)))
def test_forms(read, text, expected):
    for saved in (text.encode(), text.replace("\n", "\r\n").encode("utf-32-le")):
        loaded = read(saved)
        assert loaded.shape == np.shape(expected)
        assert_allclose(loaded, expected, rtol=1e-15, atol=3e-16)


DOUBTFUL = [
    *(
        (f"{title}\n{rows}", "factor")
        for title in (
            "Yu / 1000",
            "Yu*100",
            "100*M",
            "1000 M:",
            "M/246",
            "M/(246 GeV)",
            "V in percent",
        )
        for rows in ("1 2 3\n4 5 6\n7 8 9", "[[1, 2], [3, 4]]")
    ),
    ("- [[1, 2], [3, 4]]", "bullet"),
    ("- 1, 2\n- 3, 4", "bullet"),
    ("0.974(1) 0.225(3)\n0.22(1) 0.97(2)", "uncertainty"),
    ("[[0.974, 0.225(3)], [0.22, 0.97]]", "uncertainty"),
    ("Y/1e3 = [1 2; 3 4]", "left of the ="),
    ("U = 1/Sqrt[2]\n{{1, 2}, {3, 4}}", "factor"),
    *(
        (rf"{left} \begin{{pmatrix}} 1 & {entry} \\ 3 & 4 \end{{pmatrix}}", message)
        for left, entry, message in (
            ("", "0.225(3)", "uncertainty"),
            ("", "0.801 - 0.845", "range"),
            ("", "1,5", "comma"),
            ("", r"1\frac12", "may add"),
            (r"\frac{M}{10^{3}} =", "2", "left of the ="),
            (r"Y_u \times 10^3 =", "2", "left of the ="),
            ("M = m_0\n", "2", "symbols"),
            ("\\frac{1}{\\sqrt{2}}\n", "2", "factor"),
        )
    ),
    ("   (1,1)   2.5\n   (2,2)   3", "sparse"),
    ("# name: A\n# type: sparse matrix\n# nnz: 3\n1 1 5\n2 2 6\n3 3 7", "full"),
    (" 2.0E+00-2.0E+00 3.0E+00\n 1.0 2.0 3.0\n 1.0 2.0 3.0", "run together"),
    (" 1.000E+00-2.000E+00\n 3.000E+00 4.000E+00", "run together"),
    ("\u23a1   \u221a2\u23a4\n\u23a21  \u2500\u2500\u23a5\n\u23a3   2 \u23a6", "several lines"),
    (r"\begin{pmatrix} 1 \pm 0.1 \end{pmatrix}", "one value"),
    ("in units of 1e-3\n" + ROWS, "factor"),
    ("Yukawas (x 10^-3)\n" + ROWS, "factor"),
    ("Yukawas, multiplied by 1000\n[[1, 2], [3, 4]]", "factor"),
    ("M = 1e3\n" + ROWS, "factor"),
    ("m = 2.5\n{{1, 2}, {3, 4}}", "factor"),
    ("{{1, 2}, {3, 4}}\n* 10^3", "line 2"),
    ("{{1, 2}, {3, 4}}\ntimes 1000", "factor"),
    (ROWS + "* 1e3", "line"),
    ('{"factor": 1e3, "m": [[1]]}', "factor"),
    ("M = [1 2; 3 4]';", "follows the list"),
    ("array([[1, 2], [3, 4]]).T", "follows the list"),
    ("{{1, 2}, {3, 4}} // Transpose", "symbols"),
    ("Transpose[{{1, 2}, {3, 4}}]", "symbols"),
    ("DiagonalMatrix[{1, 2}]", "changes the entries"),
    ("M = v * [1 2; 3 4]", "symbols"),
    ("M = [1 2; 3 4];\nM = 2*M;", "changed"),
    ("M = [1 2; 3 4]; M(1,2) = 5;", "changed"),
    ("m = {{1, 2}, {3, 4}};\nm[[1, 2]] = 5", "line 2"),
    ("{{1, 2}, {3, 4}} + 1", "no single meaning"),
    ("[[1, 2] [3, 4]]", "comma"),
    ("[[1 2; 3 4] [5 6; 7 8]]", "blocks"),
    ("{{2^3^2}}", "two readings"),
    ("[[1.00000000-100, 2.], [3, 4]]", "exponent"),
    ("1.0E+00-2.0E+00", "run together"),
    (str(np.ones((40, 40))), "left out"),
    (repr(np.ones((40, 40))), "left out"),
    (r"\begin{pmatrix} 1 & \\ 3 & 4 \end{pmatrix}", "missing"),
    (r"\begin{pmatrix} 1 & 2 \\ 3 & 4 \end{pmatrix}^T", "line 1"),
    (r"\begin{pmatrix} 1 & \cdot \\ 3 & 4 \end{pmatrix}", "line 1"),
    ("0 1\n1 3\n1 1", r"labels.*shape=\(3, 2\)"),
    ("0,1,2\n1.0,2.0,3.0\n4.0,5.0,6.0", r"labels.*shape=\(2, 3\)"),
    ("1 2\n3 4\n5 7\n8 9", r"shape=\(4, 2\)"),
    ("[[[1, 2], [3, 4], [5, 6]], [[1, 2], [3, 4], [5, 6]], [[1, 2], [3, 4], [5, 6]]]", "pairs"),
]


@pytest.mark.parametrize(("text", "message"), DOUBTFUL, ids=range(len(DOUBTFUL)))
def test_what_could_change_a_value_is_not_dropped(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_the_named_mends_work(read):
    assert read("0 1\n1 3\n1 1", shape=(3, 2)).tolist() == [[0, 1], [1, 3], [1, 1]]
    assert read("0 1\n1 3\n1 1", shape=(2, 2)).tolist() == [[1, 3], [1, 1]]
    assert np.array_equal(read("0,1,2\n1.0,2.0,3.0\n4.0,5.0,6.0", shape=(2, 3)), W)
    with pytest.raises(ValueError, match="shape"):
        read(ROWS, shape=(3, 2))
    with pytest.warns(UserWarning, match="factor"):
        assert np.array_equal(read("# in units of 1e-3\n" + ROWS), M)
    with pytest.warns(UserWarning, match="labels"):
        assert read("0,1,2,3\n1,4,5,6\n2,7,8,9").shape == (3, 3)


def test_several_named_matrices(read):
    for text in (
        "Yu =\n" + ROWS + "v = 174\nYd =\n 1e3 *\n" + ROWS,
        "Yu = [1.5 -2; .25 4]; Yd = 1e3*[1.5 -2; .25 4];",
        '<|"Yu" -> {{1.5, -2}, {.25, 4}}, "chi2" -> 1, "Yd" -> 10^3 {{1.5, -2}, {.25, 4}}|>',
    ):
        assert np.array_equal(read(text, "Yu"), M)
        assert np.array_equal(read(text, "Yd"), 1e3 * M)
        with pytest.raises(ValueError, match="Yu, Yd"):
            read(text)


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def rows(m, number, between, after):
    return after.join(between.join(map(number, row)) for row in m.tolist())


def spelt(unit, exponent="e", closing=""):
    def real(x):
        return f"{x:.17e}".replace("e", exponent) + closing

    def number(z):
        if isinstance(z, float):
            return real(z)
        return f"{real(z.real)} {'-' if z.imag < 0 else '+'} {real(abs(z.imag))}{unit}"

    return number


def exact(m):
    return sympy.Matrix(m).evalf(17)


WRITERS = {
    "print": str,
    "repr": repr,
    "jax": lambda m: repr(jnp.asarray(m)),
    "list": lambda m: pprint.pformat(m.tolist()),
    "sympy str": lambda m: str(exact(m)),
    "sympy repr": lambda m: repr(exact(m)),
    "sympy latex": lambda m: sympy.latex(exact(m), mat_str="matrix"),
    "sympy mathematica": lambda m: sympy.mathematica_code(exact(m)),
    "sympy octave": lambda m: sympy.octave_code(exact(m)),
    "sympy julia": lambda m: sympy.julia_code(exact(m)),
    "csv": lambda m: pd.DataFrame(m).to_csv(),
    "csv, index label": lambda m: pd.DataFrame(m).to_csv(index_label="i"),
    "csv, comma": lambda m: pd.DataFrame(m.real).to_csv(sep=";", decimal=","),
    "pandas text": lambda m: pd.DataFrame(m.real).to_string(float_format="%.17g"),
    "xlsx": lambda m: saved(pd.DataFrame(m.real).to_excel),
    "mat": lambda m: saved(lambda f: scipy.io.savemat(f, {"m": m, "v": 1}, do_compression=True)),
    "mtx": lambda m: saved(lambda f: scipy.io.mmwrite(f, m)),
    "sparse mtx": lambda m: saved(lambda f: scipy.io.mmwrite(f, scipy.sparse.coo_array(m))),
    "matlab": lambda m: "M = [" + rows(m, spelt("i"), " ", "\n") + "];",
    "julia": lambda m: "[" + rows(m, spelt("im"), " ", "; ") + "]",
    "mathematica": lambda m: "{{" + rows(m, spelt(" I", "*^"), ", ", "},\n {") + "}}",
    "latex": lambda m: (
        r"\begin{pmatrix}" + rows(m, spelt("i", r"\times 10^{", "}"), "&", r"\\") + r"\end{pmatrix}"
    ),
}
REAL_ONLY = ("csv, comma", "pandas text", "xlsx")


@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), r=st.integers(2, 6), c=st.integers(2, 6), real=st.booleans())
def test_round_trips(read, writer, seed, r, c, real):
    rng = np.random.default_rng(seed)
    m = rng.normal(size=(2, r, c)) * 10.0 ** (rng.integers(-12, 12, (r, c)) * rng.integers(2))
    m = (m[0] if real or writer in REAL_ONLY else m[0] + 1j * m[1]) * (rng.random((r, c)) > 0.15)
    with np.printoptions(precision=17):
        loaded = read(WRITERS[writer](m))
    assert loaded.shape == m.shape
    assert_allclose(loaded, m, rtol=1e-12)


@pytest.mark.parametrize("options", [{"header": False}, {"index": False}])
def test_pandas_with_one_kind_of_label(read, options):
    for m in (M, np.arange(9.0).reshape(3, 3), Z):
        assert np.array_equal(read(pd.DataFrame(m).to_csv(**options)), m)
