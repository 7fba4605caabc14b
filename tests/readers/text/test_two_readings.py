"""An expression is read in silence only if all who write it mean the same by it."""

import cmath
import json
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("error")

ROOT2 = math.sqrt(2)
M = [[1.5, -0.2], [0.3, 4]]
PMATRIX = r"\begin{pmatrix} 1.5 & -0.2 \\ 0.3 & 4 \end{pmatrix}"
CONTAINERS = {
    "csv": "1,2\n3,ENTRY",
    "python": "[[1, 2],\n [3, ENTRY]]",
    "mathematica": "m = {{1, 2},\n {3, ENTRY}};",
    "rules": "{m -> {{1, 2},\n {3, ENTRY}}}",
    "json": '[[1, 2],\n [3, "ENTRY"]]',
    "columns": "Y11,Y12,Y21,Y22\n1,2,3,ENTRY",
    "latex": "\\begin{pmatrix} 1 & 2 \\\\\n 3 & ENTRY \\end{pmatrix}",
}


def outcome(read, container, entry):
    """The value of the entry, or None after a refusal; and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            matrix = read(CONTAINERS[container].replace("ENTRY", entry))
        except ValueError as error:
            return None, str(error)
    assert matrix.ravel()[:-1].tolist() == [1, 2, 3]
    return matrix.ravel()[-1], " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("container", [name for name in CONTAINERS if name != "latex"])
@pytest.mark.parametrize(
    ("entry", "value", "other_reading"),
    [
        ("--0.2", 0.2, "dash"),
        ("1.5+-0.2", 1.3, "uncertainty"),
        ("1--2", 3, "range"),
        ("1/2sqrt(2)", ROOT2 / 2, "a/(b c)"),
        ("1/2pi", math.pi / 2, "a/(b c)"),
        ("1/2(1+pi)", (1 + math.pi) / 2, "a/(b c)"),
        ("1/2.5*10^3", 400, "a/(b*10^c)"),
        ("2e^-3", 2 * math.exp(-3), "power of ten"),
        ("1.5E^(+12)", 1.5 * math.exp(12), "power of ten"),
        ("1.5(-3)", -4.5, "power of ten"),
        ("2.5^-2", 0.16, "power of ten"),
        ("1.5*10-3", 12, "exponent"),
        ("1.5\u00d7103", 154.5, "exponent"),
        ("1\u00b75", 5, "decimal point"),
        ("3^1/2", 1.5, "root"),
        ("e^2pi", math.e**2 * math.pi, "a^(bc)"),
        ("(-8)^(1/3)", 2 * cmath.exp(1j * math.pi / 3), "real root"),
        ("cos(45)", math.cos(45), "degrees"),
    ],
)
def test_the_usual_precedence_holds_and_the_other_reading_is_named(
    read, container, entry, value, other_reading
):
    found, said = outcome(read, container, entry)
    assert found == pytest.approx(value)
    assert other_reading in said
    assert "Line 2" in said or container == "json"


@pytest.mark.parametrize(
    ("container", "entry", "value", "named"),
    [
        ("python", "1/2j", -0.5j, "(a/b) i"),
        ("csv", "1/2i", 0.5j, "a/(b c)"),
        ("latex", "--0.2", -0.2, "dash"),
        ("latex", r"$--\frac12$", -0.5, "dash"),
        ("latex", r"\sqrt{3}/2\sqrt{2}", math.sqrt(1.5), "a/(b c)"),
        ("latex", r"2\,\mathrm{e}^{-3}", 2 * math.exp(-3), "power of ten"),
        ("latex", "1.5^{+0.2}", 1.5**0.2, "uncertainty"),
        ("latex", "1.58e^{-02}", None, "power of ten or of Euler"),
        ("csv", "1.58E^+02", None, "power of ten or of Euler"),
        ("latex", r"\sin 2\pi", None, "argument"),
        ("latex", r"\sin 3^\circ", None, "argument"),
    ],
)
def test_spellings_of_one_format(read, container, entry, value, named):
    found, said = outcome(read, container, entry)
    assert found == pytest.approx(value)
    assert named in said


@pytest.mark.parametrize(
    ("container", "entry", "value"),
    [
        ("csv", "1.5+-0.2i", 1.5 - 0.2j),
        ("csv", "1 - -2", 3),
        ("csv", "3/4*10^-3", 7.5e-4),
        ("mathematica", "1/2 Sqrt[2]", ROOT2 / 2),
        ("mathematica", "1/2 (1 + Sqrt[2])", (1 + ROOT2) / 2),
        ("mathematica", "2 E^-3", 2 * math.exp(-3)),
        ("latex", r"\frac{1}{2}\sqrt{2}", ROOT2 / 2),
        ("latex", r"2e^{-i\pi/2}", -2j),
        ("latex", r"2e^{-3i}", 2 * cmath.exp(-3j)),
        ("latex", r"2e^{0.5i}", 2 * cmath.exp(0.5j)),
        ("latex", r"2\times10^{-3}i", 2e-3j),
        ("latex", r"0.2^{3}", 0.008),
        ("latex", r"\cos(60^\circ)", 0.5),
    ],
)
def test_what_has_one_reading_gives_no_warning(read, container, entry, value):
    assert outcome(read, container, entry) == (pytest.approx(value), "")


def test_only_the_doubts_of_the_chosen_matrix_count(read):
    for text in ("a = {{1/2pi}};\nb = {{1}};", "{a -> {{1/2pi}}, b -> {{1}}}"):
        assert read(text, "b") == 1
        with pytest.warns(UserWarning, match="brackets"):
            read(text, "a")
    assert read(json.dumps({"a": [["1/2pi"]], "b": [[1]]}), "b") == 1


def test_a_factor_with_two_readings(read):
    with pytest.warns(UserWarning, match="brackets"):
        assert_allclose(read("1/2pi *\n1 2\n3 4")[0, 0], math.pi / 2)


# An expression is a tree, whose value follows from its meaning and not from any text.
FACTORS = {
    "2": (2, "2", "2", "2"),
    "0.75": (0.75, "0.75", "0.75", "0.75"),
    "root": (ROOT2, "np.sqrt(2)", "Sqrt[2]", r"\sqrt{2}"),
    "pi": (math.pi, "np.pi", "Pi", r"\pi "),
    "i": (1j, "1j", "I", "i "),
    "phase": (cmath.exp(0.3j), "np.exp(0.3j)", "Exp[0.3 I]", "e^{0.3i}"),
}
LANGUAGES = ["python", "mathematica", "latex"]
products = st.tuples(
    st.sampled_from(["2", "0.75"]),
    st.lists(st.sampled_from(["root", "pi", "i", "phase"]), max_size=2, unique=True),
).map(lambda parts: [parts[0], *parts[1]])
terms = st.tuples(st.sampled_from("+-"), products, st.none() | products)


def value_of(product):
    return math.prod(FACTORS[factor][0] for factor in product)


def spelt(product, language):
    between = {"python": "*", "mathematica": " ", "latex": ""}[language]
    return between.join(FACTORS[factor][1 + LANGUAGES.index(language)] for factor in product)


def term_spelt(term, language, carelessly):
    sign, above, below = term
    text = spelt(above, language)
    if below and language == "latex":
        below = spelt(below, language)
        text = f"{text}/{below}" if carelessly else rf"\frac{{{text}}}{{{below}}}"
    elif below:
        text = f"{text}/({spelt(below, language)})"
    return f"{'--' if carelessly and sign == '-' else sign}{' ' * (not carelessly)}{text}"


@settings(max_examples=300)
@given(st.lists(terms, min_size=1, max_size=3), st.sampled_from(LANGUAGES), st.booleans())
def test_random_expressions_are_right_or_named(read, expression, language, carelessly):
    """A careless typist leaves out the brackets after a slash, and types a dash for a minus."""
    carelessly &= language == "latex"
    meant = sum(
        (-1 if sign == "-" else 1) * value_of(above) / value_of(below or [])
        for sign, above, below in expression
    )
    entry = " ".join(term_spelt(term, language, carelessly) for term in expression)
    found, said = outcome(read, language, entry)
    if not carelessly:
        assert said == "" or "range" in said, entry
    if not said:
        assert found == pytest.approx(meant, abs=1e-12), entry


@pytest.mark.parametrize(
    "left",
    [
        "M_u/m_t",
        "M/v",
        r"M_{u}/m_{t}",
        r"\frac{M_u}{m_t}",
        "|V_{CKM}|",
        r"\left|V\right|",
        r"\mathrm{Re}\,Y",
        r"\mathrm{Im}(Y)",
        r"\log Y",
        r"v\,Y_u",
        r"m_t M",
        r"\lambda Y",
    ],
)
def test_an_operator_left_of_the_equals_sign_is_named(read, left):
    with pytest.warns(UserWarning, match="is not applied"):
        assert_allclose(read(f"For $v = 174$ GeV\n$${left} = {PMATRIX}$$"), M)


@pytest.mark.parametrize("left", ["M_u/m_t =", "Yu/yt:", "|V| =", "abs(Y) =", "log10(Y) ="])
@pytest.mark.parametrize("matrix", ["1.5 -0.2\n0.3 4", str(M)])
def test_an_operator_in_the_line_above_is_named(read, left, matrix):
    with pytest.raises((UserWarning, ValueError), match=r"not applied|factor"):
        read(f"{left}\n{matrix}")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (rf"M_d/\mathrm{{GeV}} = {PMATRIX}", "M_d"),
        (rf"M_d/\mathrm{{GeV}} = {PMATRIX}", "M_dGeV"),
        (rf"M_d\,[\mathrm{{GeV}}] = {PMATRIX}", "M_d"),
        (rf"m_\nu/\text{{meV}} = {PMATRIX}", None),
        (rf"M_\mathrm{{u}} = {PMATRIX}\,\mathrm{{GeV}}^{{-1}}", None),
        (rf"We find a matrix $\hat M = {PMATRIX}\,\mathrm{{eV}}^2$", None),
        (f"M/GeV = {M}", "M"),
        (f"M [eV^2] = {M}", "M"),
        (f"Up matrix [GeV]: {M}", "Up matrix"),
        (f"Up matrix (GeV):\n{M}\nDown matrix (GeV):\n[[1, 2], [3, 4]]", "Up matrix"),
        (f"Up matrix [GeV]:\n{M}\nDown matrix [GeV]:\n[[1, 2], [3, 4]]", "Up matrix [GeV]"),
        ("Up matrix [GeV]:\n1.5 -0.2\n0.3 4\nDown matrix [GeV]:\n1 2\n3 4", "Up matrix"),
        (f"Yu:\n{np.array(M)}\n\nchi2:\n3.25\nbest seed =\n17\n", "Yu"),
        (f"chi2:\n3.25\nYu:\n{np.array(M)}\n", "Yu"),
        (r"$$M = \pmatrix{{1.5} & -\frac{1}{5} \cr 0.3 & 4 \cr}$$", "M"),
        (r"M = \left(\matrix{1.5 & -0.2 \cr 0.3 & 4}\right)", None),
    ],
)
def test_units_and_titled_numbers_are_labels(read, text, name):
    assert_allclose(read(text, name), M)


@pytest.mark.parametrize("text", [f"Up matrix:\n2.5\n{M}", f"Y:\n{M}\nfactor:\n2.5"])
def test_a_titled_number_that_may_be_a_factor(read, text):
    with pytest.raises((UserWarning, ValueError), match=r"2\.5"):
        read(text)
