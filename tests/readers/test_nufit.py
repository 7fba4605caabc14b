import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj

SECTIONS = [
    ("T13", "sin^2(theta13)", 0.022, 0.001),
    ("T12", "sin^2(theta12)", 0.3, 0.01),
    ("T23", "sin^2(theta23)", 0.55, 0.02),
    ("DCP", "Delta_CP/deg", -90, 15),
    ("DMS", "Log10(Delta_m21^2/[eV^2])", -4, 0.01),
    ("DMA", "Delta_m32^2/[1e-3_eV^2]", -2.5, 0.03),
]


def release(prefixed):
    lines = [
        "### Inverted Ordering",
        "",
        "# T13/T12 projection: " * prefixed + "sin^2(theta13) sin^2(theta12) Delta_chi^2",
    ]
    lines.append("0.02 0.3 5")
    for tag, heading, centre, error in SECTIONS:
        lines += ["", f"# {tag} projection:" * prefixed + f" {heading} Delta_chi^2"]
        lines += [f" {centre + k * error:+.6f} {6 + k * k:e}" for k in (-5, -2, -1, 0, 1, 3, 5)]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("pack", [bytes, lzma.compress, gzip.compress, bz2.compress])
@pytest.mark.parametrize("prefixed", [False, True])
def test_both_header_forms_packed_or_not(tmp_path, pack, prefixed):
    (tmp_path / "file").write_bytes(
        pack(release(prefixed).encode("utf-16" if prefixed else "ascii"))
    )
    data = dj.read_nufit(tmp_path / "file")
    assert data.keys() == dj.data.nufit().keys()
    one_sigma_up = {
        "pmns_sin2_theta13": 0.023,
        "pmns_sin2_theta12": 0.31,
        "pmns_sin2_theta23": 0.57,
    }
    one_sigma_up |= {"pmns_delta": np.radians(285), "dm2_21": 10**-3.99, "dm2_3l": -2.47e-3}
    assert_allclose([data[name].pull(x) for name, x in one_sigma_up.items()], 1, rtol=1e-9)
    assert {curve.offset for curve in data.values()} == {6}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (release(True).rpartition("# DMA")[0].encode(), "dm2_3l"),
        ("\n".join(release(True).split("\n")[:-4]).encode(), "cut short"),
        (release(True).replace("+0.300000", "x").encode(), "line 19"),
        (2 * release(True).encode(), "line"),
        (lzma.compress(release(True).encode())[:-40], "Download"),
        (b"BZh9 not packed at all", "Download"),
    ],
    ids=range(6),
)
def test_damaged_files(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        dj.read_nufit(tmp_path / "file")


def test_comments_a_zip_and_more_than_one_turn(tmp_path):
    text = release(True).replace(" +0.300000", "# the least chi^2 is next: Delta_chi^2 = 6\n +0.3")
    head, rest = text.split("Delta_CP/deg Delta_chi^2\n")
    turns = "".join(f"{x} {5 + 5 * np.sin(np.radians(x)):.6f}\n" for x in range(-180, 361, 15))
    with zipfile.ZipFile(tmp_path / "file", "w") as archive:
        archive.writestr(
            "v4.txt", f"{head}Delta_CP/deg Delta_chi^2\n{turns}{rest[rest.index('#') :]}"
        )
    data = dj.read_nufit(tmp_path / "file")
    assert len(data["pmns_sin2_theta12"].x) == 7
    assert_allclose(data["pmns_delta"].chi2(np.radians([270, 90, 360])), [0, 10, 5], atol=1e-9)


def test_the_table_of_theta23_and_delta(tmp_path):
    def chi2(x, degrees):
        return 8 - 2 * np.cos(np.radians(degrees + 90) - 20 * (x - 0.55)) + ((x - 0.55) / 0.02) ** 2

    rows = [
        f"{x:.3f} {degrees} {chi2(x, degrees):e}\n"
        for x in np.linspace(0.45, 0.65, 41)
        for degrees in range(-180, 361, 10)
    ]
    heading = "# T23/DCP projection: sin^2(theta23) Delta_CP/deg Delta_chi^2\n"
    path = tmp_path / "file"
    path.write_text(heading + "".join(rows) + release(True))
    data = dj.read_nufit(path, correlated=True)
    assert data.keys() == dj.data.nufit(correlated=True).keys()
    point = {"pmns_sin2_theta23": 0.5712, "pmns_delta": np.radians(183)}
    assert_allclose(data.select(*point).chi2(point), chi2(0.5712, 183) - 6, atol=1e-3)

    for text in (heading + "".join(rows[:-30]) + release(True), release(True)):
        path.write_text(text)
        with pytest.raises(ValueError, match="theta23 and delta"):
            dj.read_nufit(path, correlated=True)


def test_a_cut_anywhere_in_the_last_table_is_seen(tmp_path):
    plane = "# sin^2(theta13) Delta_m32^2/[1e-3_eV^2] Delta_chi^2\n0.02 -2.7 9\n0.03 -2.2 9\n\n"
    text = plane + release(True) + " -2.300000 5.000000e+01\n -2.200000 9.000000e+01\n"
    (tmp_path / "file").write_text(text)
    assert len(dj.read_nufit(tmp_path / "file")["dm2_3l"].x) == 9
    for end in range(text.index("# DMA"), len(text) - 1):
        (tmp_path / "file").write_text(text[:end])
        with pytest.raises(ValueError, match="Download"):
            dj.read_nufit(tmp_path / "file")
