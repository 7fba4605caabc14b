import bz2
import gzip
import lzma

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
