import contextlib
import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from diagon_jax.cli.output import as_rules

REAL = np.array([[1.5, -0.002], [0, 4]])
COMPLEX = np.array([[1 + 2j, -0.002j], [0.5, 4 - 1j]])
SLHA = """# a spectrum
Block MASS
  25 125.0
BLOCK Yu Q= 1.0E+03  # up
  1  1  1.0D+00 # first
  2  1  5.0E-01
  2  2  4
DECAY 25 1e-3
  1 2 3 4
block IMYU Q= 1000
\t1\t1\t2
  1  2 -2.0E-03
  2  2 -1
Block YD
  1 1 7
"""


def npy(array, **options):
    buffer = io.BytesIO()
    np.save(buffer, array, **options)
    return buffer.getvalue()


CLEAN = [
    ("1.5 -0.002\n0 4\n", REAL),
    ("Yukawa couplings, run 2\n\n  1.5\t-2.0D-3  # top\n\n! note\n0\t4.\n\n", REAL),
    ("a,b\n1.5,\u22120.002,\n,,\n0, 4,\n", REAL),
    ("sep=;\n1,5;-0,002\n;\n0;4", REAL),
    ('"1,5","-0,002"\n"0","4"', REAL),
    ("1,5 -0,002\n0 4", REAL),
    ("| 3/2 | -1/500 |\n| 0 | 4 |", REAL),
    ("1+2i, -0.002i\n0.5, 4-i", COMPLEX),
    ("(1+2j) (-0-2e-3j)\n(0.5+0j) (4-1j)", COMPLEX),
    ("1 + 2i   0 - 0.002i\n0.5 + 0i   4 - 1i", COMPLEX),
    (" ( 1.0 , 2.0 ) (0.0,-2.0D-003)\n (0.5,0) (4,-1)", COMPLEX),
    ("(1,2),(0,-0.002)\n(0.5,0),(4,-1)", COMPLEX),
    (
        "(* saved (* twice *) {1} *)\nm = {{1 + 2 I, -2.`20.*^-3*I},\n {1/2, Complex[4, -1]}};",
        COMPLEX,
    ),
    ("My matrix\n{{(2 + 4*I)/2, (-1/500)*I}, {0.\\\n   5``9, 4 - \\[ImaginaryI]}}", COMPLEX),
    ("[[1.5, -2e-3], [0, 4]]", REAL),
    ('{"unit": "GeV", "m": [["1+2i", {"re": 0, "im": -0.002}], [0.5, "4-1j"]]}', COMPLEX),
    (json.dumps({"real": COMPLEX.real.tolist(), "imag": COMPLEX.imag.tolist()}, indent=1), COMPLEX),
    ("{{{1.5, -0.002}, {0, 4}}}", REAL[None]),
    ("7", np.array([[7.0]])),
]


@pytest.mark.parametrize(("text", "expected"), CLEAN)
def test_text_as_people_save_it(read, text, expected):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        for newline in ("\n", "\r\n", "\r"):
            loaded = read(text.replace("\n", newline).encode(encoding))
            assert loaded.dtype == expected.dtype
            assert np.array_equal(loaded, expected)


def test_a_title_in_an_old_code_page(read):
    assert np.array_equal(read("Mass\u00e9s \u00b5\n1.5 -0.002\n0 4".encode("cp1252")), REAL)


def test_slha(read):
    assert np.array_equal(read(SLHA, "yu"), COMPLEX)
    assert read(SLHA, "YD").tolist() == [[7]]
    twice = SLHA + "Block YU Q= 2e16\n 3 3 0.5\n"
    assert np.array_equal(read(twice, "YU", scale=2e16), np.diag([0, 0, 0.5]))
    assert np.array_equal(read(twice, "YU", scale=1000), COMPLEX)
    for text, name, message in [
        (SLHA, None, "YU, YD"),
        (SLHA, "YE", "no matrix"),
        (twice, "YU", "scales"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(text, name)


def test_numpy_files(read):
    batch = np.array([COMPLEX, REAL], ">c8").transpose(0, 2, 1)
    assert np.array_equal(read(npy(batch)), batch)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, up=batch, down=np.eye(2, dtype=int))
    assert np.array_equal(read(buffer.getvalue(), "up"), batch)
    with pytest.raises(ValueError, match="up, down"):
        read(buffer.getvalue())
    with pytest.raises(ValueError, match="damaged"):
        read(buffer.getvalue()[:-30], "up")


def test_the_decimal_option_settles_a_doubt(read):
    assert read("1,234;2\n3;4", decimal=",")[0, 0] == 1.234
    assert read("1.234;2\n3;4", decimal=".")[0, 0] == 1.234
    with pytest.raises(ValueError, match="line 1"):
        read("1,234;2\n3;4", decimal=".")


def huge_header():
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        buffer, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 3, 3)}
    )
    return buffer.getvalue()


def spreadsheet():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    return buffer.getvalue()


BAD = [
    ("", "no numbers"),
    ("1 2\n3", "line 2 has 1 entries"),
    ("1 2 3\n4 5 6", "not a square"),
    ("1.O 2\n3 4\n5 6", "line 1.*not a number"),
    ("1.O,2\n3,4", "line 1.*not a number"),
    ("x;2\n3,4", "line 1"),
    ("1,,3\n4,5,6\n7,8,9", "line 1.*empty"),
    ("1 2\nnan 4", "line 2"),
    ("1 2\n3 4\nend of data", "line"),
    ("1 2\n3 1e999", "line 2.*range"),
    ("1 2\n3 1e-999", "line 2.*range"),
    ("1 2\n3 1.0-100", "line 2"),
    ("1 2\n3 5%", "line 2"),
    ("1 2\n3 1/2/2024", "line 2"),
    ("1 2\n3 (4)", "line 2.*negative"),
    ("#N/A,1\n1,2\n3,4", "line 1.*spreadsheet"),
    ("1,234;2\n3;4", "line 1.*thousands"),
    ("1.234;2\n3;4", "line 1.*thousands"),
    ("1,5;2\n3.5;4", "line 1.*decimal mark of line 2"),
    ("Block matrix\n1 2 3\n4 5 6\n7 8 9", "line 1.*title"),
    ("Blok A\n1 1 2\nBlock IMA\n1 1 3", "line 1.*no block"),
    ("Block A\n1 1 2\nBlock B\n1 5\nBlok IMA\n1 1 3", "line 5.*no block"),
    ("Block A\n1 1 2\nBlock IMA Q 91\n1 1 3", "line 3.*header"),
    ('"1,234.5",2\n3,4', "line 1.*thousands"),
    ("Block A\n1 1 2\n1 1 3", "line 3.*twice"),
    ("Block A\n1 1 2\n99999 1 3", "line 3"),
    ("{{1, 2},\n {3, Zeta[3]}}", "line 2.*symbols"),
    ('{{1, 2}, {3, Run["true"]}}', "not a number"),
    ("{{1, 2},\n {3 4, 5}}", "line 2"),
    ("{{1, 2},\n {3}}", "line 2.*length"),
    ("{{1, 2} {3, 4}}", "comma"),
    ("{{1, 2}, {3, 4}", "never closed"),
    ("{{1, 2}, {3, 4}} ^ 2", "no single meaning"),
    ("{{1, 2}, {3, 1/0}}", "zero"),
    ("[[1, 2],\n [3, 4]", "line 1.*never closed"),
    ("[[1, 2], [3, true]]", r"entry \[1, 1\]"),
    ("[[1, 2], [3, NaN]]", r"entry \[1, 1\]"),
    ("[[1, 2], [3]]", "different lengths"),
    ('{"m": [[1]], "m": [[2]]}', "twice"),
    ("[" * 10**5, "nested"),
    ("{" * 10**5, "nested"),
    ("(" * 200 + "1" + ")" * 200, "too long"),
    ("1\n" * 10**4, "more than 512 rows"),
    (b"1" * (2**25 + 1), "32 MiB"),
    (b"\x7fELF\0\0\0", "binary"),
    (npy(np.array([[None]]), allow_pickle=True), "pickled"),
    (npy(np.eye(30))[:-800], "cut short"),
    (npy(np.ones(3)), "not matrices"),
    (huge_header(), "2 GiB"),
    (spreadsheet(), "CSV"),
]


@pytest.mark.parametrize(("content", "message"), BAD, ids=range(len(BAD)))
def test_refusals_name_the_place_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@given(
    m=arrays(
        complex, (3, 3), elements=st.complex_numbers(max_magnitude=1e300, allow_subnormal=False)
    )
)
def test_every_digit_survives(read, m):
    buffer = io.BytesIO()
    np.savetxt(buffer, m, delimiter=",")
    assert np.array_equal(read(buffer.getvalue()), m)
    assert np.array_equal(read(as_rules({"masses": [1.0], "m": m}), "m"), m)


@settings(max_examples=300)
@given(
    case=st.sampled_from([SLHA, *(text for text, _ in CLEAN)]),
    at=st.integers(0, 80),
    junk=st.text('{}[](),;"*^`/-I.e#\n 1', max_size=3),
)
def test_damaged_text_gives_a_matrix_or_a_clear_error(read, case, at, junk):
    with contextlib.suppress(ValueError):
        loaded = read(case[:at] + junk + case[at + 1 :])
        assert np.isfinite(loaded).all()
