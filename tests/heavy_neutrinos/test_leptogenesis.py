import functools
import json
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import littlest_seesaw
import mpmath
import numpy as np
import pytest
import stiff_leptogenesis as stiff
from numpy.testing import assert_allclose
from scipy import special
from scipy.stats import unitary_group

import diagon_jax as dj
from diagon_jax.heavy_neutrinos.bessel import bessel
from diagon_jax.heavy_neutrinos.decays import vertex_loop

POINTS = json.loads((Path(__file__).parent / "reference.json").read_text())["points"]
BATCH = 8  # of most tests, so that they share a program
LEPTONS = np.diag(stiff.LEPTONS)

pytestmark = pytest.mark.filterwarnings("ignore:In \\d+ of")


def matrix(parts):
    return None if parts is None else np.array(parts["re"]) + 1j * np.array(parts["im"])


def diagonal(masses):
    return masses[..., None] * np.eye(masses.shape[-1], dtype=complex)


def solved(h, m_heavy, y_charged=LEPTONS + 0j, **options):
    y_charged = np.broadcast_to(y_charged, (*h.shape[:-2], 3, 3))
    return dj.leptogenesis(h + 0j, m_heavy + 0j, y_charged, error=True, **options)


@pytest.fixture
def points(rng):
    h, masses = stiff.random_points(rng, BATCH, 3)
    return h, diagonal(masses)


def test_the_special_functions():
    z = np.geomspace(1e-9, 600, 300)
    assert_allclose(bessel(z).z4_k1, z**4 * special.kn(1, z), rtol=1e-8)
    assert_allclose(bessel(z).z2_k2, z**2 * special.kn(2, z), rtol=1e-8)
    assert_allclose(bessel(np.array([1e-300, 1e20])).ratio, [5e-301, 1], rtol=1e-8)
    ratios = np.geomspace(1e-9, 1e9, 181)
    with mpmath.workdps(60):
        exact = [r * ((1 + r**2) * mpmath.log1p(r**-2) - 1) for r in map(mpmath.mpf, ratios)]
    assert_allclose(vertex_loop(ratios), np.array(exact, float), rtol=1e-11)


@pytest.mark.parametrize("point", POINTS, ids=lambda point: point["name"])
def test_reference_points(point):
    y, m_heavy, y_charged = (matrix(point[key]) for key in ("y_neutrino", "m_heavy", "y_charged"))
    initial = "thermal" if point["initial"] else "empty"
    result = solved(y, m_heavy, LEPTONS + 0j if y_charged is None else y_charged, initial=initial)
    assert_allclose(result["eta_B"], point["eta_B"], rtol=1e-3)
    assert abs(result["eta_B"] - point["eta_B"]) < result["eta_B_error"]
    expected = {"M": point["masses"], "K": point["K"]}
    expected["epsilon"] = np.sum(point["epsilon_flavours"], 1)
    for name, values in expected.items():
        assert_allclose([result[f"{name}_{i + 1}"] for i in range(len(values))], values, rtol=1e-5)


@pytest.mark.parametrize(
    ("count", "initial", "regulator"),
    [(3, "empty", "sum"), (2, "thermal", "pilaftsis"), (5, "empty", "sum")],
)
@pytest.mark.slow
def test_random_points_against_a_stiff_solver(rng, count, initial, regulator):
    h, masses = stiff.random_points(rng, BATCH, count)
    result = solved(h, diagonal(masses), initial=initial, regulator=regulator)
    pairs = zip(h, masses, strict=True)
    assert_allclose(
        result["eta_B"],
        [stiff.eta_b(*x, initial == "thermal", regulator) for x in pairs],
        rtol=1e-2,
    )


def test_cp_conjugation_and_real_couplings(rng, points):
    h, m_heavy = points
    assert_allclose(solved(h.conj(), m_heavy)["eta_B"], -solved(h, m_heavy)["eta_B"], rtol=1e-12)
    assert not solved(h.real, m_heavy * [1, -1, 1])["eta_B"].any()
    # In another basis rounding leaves a trace, which the error owns up to.
    left, right = unitary_group.rvs(3, size=2, random_state=rng)
    hidden = solved(left @ h.real @ right, right.T @ m_heavy @ right, left @ LEPTONS)
    assert (abs(hidden["eta_B"]) < hidden["eta_B_error"]).all()


def test_no_basis_and_no_convention_matters(rng, points):
    h, m_heavy = points
    plain = solved(h, m_heavy)
    left, right, singlets = unitary_group.rvs(3, size=3, random_state=rng)
    rotated = left @ h @ right, right.T @ m_heavy @ right, left @ LEPTONS @ singlets
    spellings = {"LR": rotated, "superpotential": [x.conj() for x in rotated]}
    spellings["RL"] = [x.conj().mT for x in rotated]
    for convention, matrices in spellings.items():
        result = solved(*matrices, convention=convention)
        assert_allclose(result["eta_B"], plain["eta_B"], rtol=1e-4)


def test_the_davidson_ibarra_bound(rng):
    """|epsilon_1| <= 3 M_1 (m_3 - m_1) / (16 pi v^2), for hierarchical heavy masses."""
    light = np.array([0.001, 0.0087, 0.05]) * 1e-9
    heavy = np.array([1e6, 1e12, 1e13])
    angles = rng.uniform(0, 3, (400, 3)) + 0.5j * rng.normal(size=(400, 3))
    h = dj.casas_ibarra(light, dj.mixing_matrix(0.6, 0.15, 0.8, 1.0), heavy, angles) / 174
    epsilon = jax.jit(lambda h: dj.leptogenesis(h, np.diag(heavy))["epsilon_1"])(h)
    bound = 3 * heavy[0] * (light[2] - light[0]) / (16 * np.pi * 174**2)
    assert 0.8 < abs(epsilon).max() / bound < 1.001


def test_the_limit_of_strong_washout():
    """Without flavours the efficiency is 2 / (z_B K), with z_B from W(z_B) = 1 - 3 / (2 z_B).

    That is the saddle point of Buchmueller, Di Bari and Pluemacher, hep-ph/0401240.
    """
    k = np.geomspace(30, 1e4, BATCH)
    masses = np.tile([1e10, 1e13, 2e13], (BATCH, 1))
    h = np.zeros((BATCH, 3, 3), complex)
    h[:, 0, 0] = np.sqrt(8 * np.pi * stiff.HUBBLE * masses[:, 0] * k)
    h[:, 0, 1] = 0.1 * np.exp(0.7j)
    result = solved(h, diagonal(masses), np.zeros((3, 3), complex))
    efficiency = result["eta_B"] / (0.75 * 28 / 79 * 43 / 11 / 106.75 * result["epsilon_1"])
    z = np.linspace(3, 30, 2000)
    z_b = [z[abs(x / 4 * z**3 * special.kn(1, z) - 1 + 1.5 / z).argmin()] for x in k]
    assert_allclose(efficiency * k * np.array(z_b) / 2, 1, rtol=0.1)


@pytest.mark.slow
def test_derivatives_against_differences(rng, points):
    h, _ = points
    gaps = np.geomspace(1e-6, 30, BATCH)[:, None]
    m_heavy = diagonal(1e9 * (1 + gaps * [0, 1, 3]))
    dh = h * rng.normal(size=(2, *h.shape, 2)).view(complex)[..., 0]
    dm = 1e9 * np.minimum(gaps, 1)[..., None] * rng.normal(size=(2, 1, 3, 3))

    def eta_b(t):
        moved = h + jnp.tensordot(t, dh, 1), m_heavy * (1 + t[0]) + jnp.tensordot(t, dm, 1)
        return dj.leptogenesis(*moved, LEPTONS * (1 + t[1]))["eta_B"]

    value = jax.jit(eta_b)
    step = 1e-6
    differences = np.transpose(
        [(value(step * x) - value(-step * x)) / (2 * step) for x in np.eye(2)]
    )
    size = abs(differences).max(1, keepdims=True)
    assert_allclose(jax.jit(jax.jacfwd(eta_b))(np.zeros(2)) / size, differences / size, atol=1e-4)
    reverse = jax.jit(jax.grad(lambda t: (eta_b(t) / size[:, 0]).sum()))(np.zeros(2))
    assert_allclose(reverse, (differences / size).sum(0), atol=1e-4)


def test_a_bad_point_spoils_only_itself(points):
    h, m_heavy = points
    sound = solved(h, m_heavy)["eta_B"]
    m_heavy[0, 0, 0] = 0
    m_heavy[1, 1, 2] = np.nan
    h[2, 2, 2] = np.inf
    h[3, :, 1] = 0  # a state without couplings is no fault
    with pytest.warns(UserWarning, match="In 3 of 8 points .* gives NaN"):
        result = solved(h, m_heavy)["eta_B"]
    assert np.isnan(result[:3]).all()
    assert np.array_equal(result[4:], sound[4:])
    kept = [0, 2]
    assert_allclose(
        result[3], stiff.eta_b(h[3][:, kept], m_heavy[3].diagonal().real[kept]), rtol=1e-2
    )


@pytest.mark.parametrize(
    ("masses", "causes"),
    [
        ([1e10, 1e11], []),
        ([500, 1e11], ["weak scale"]),
        ([1e10, 1e15], ["Delta L = 2", "K < 1"]),  # K falls with the mass
        ([1e10, 1e10 + 1], ["below their widths"]),
    ],
)
def test_warnings_name_what_is_out_of_reach(masses, causes):
    h = 1e-3 * np.array([[0, 1], [1, 3j + 1], [1, 1]])
    with warnings.catch_warnings(record=True, action="always") as caught:
        solved(h, np.diag(masses))
    for cause, warning in zip(causes, caught, strict=True):
        assert cause in str(warning.message)


def test_refusals():
    with pytest.raises(ValueError, match=r"\(3, 2\), not \(2, 3\)"):
        dj.leptogenesis(np.ones((2, 3)), np.eye(2))
    with pytest.raises(ValueError, match="Standard Model only"):
        dj.leptogenesis(np.ones((3, 2)), np.eye(2), tan_beta=10)


def test_memory_does_not_grow_with_the_steps(points):
    def scratch(steps):
        function = jax.jit(functools.partial(dj.leptogenesis, steps=steps))
        return function.lower(*points).compile().memory_analysis().temp_size_in_bytes

    assert scratch(100) == scratch(10_000)


@pytest.mark.slow
def test_in_a_scan_on_couplings_from_run():
    measured = dj.data.couplings()
    m_heavy = np.diag([5e10, 1e13])

    def couplings(phase):
        y = littlest_seesaw.COLUMNS * jnp.where(
            np.arange(2), 0.03 * jnp.exp(1j * phase)[..., None, None], 0.0066
        )
        high = dj.Couplings(*(x / 2 for x in measured[:3]), y, m_heavy, gauge=(0.57, 0.53, 0.55))
        return dj.run(high, 1e16, 2e13, loops=1, steps=4)

    def predict(p):
        low = couplings(p["phase"])
        return dj.leptogenesis(low.y_neutrino, low.m_heavy, low.y_charged)

    rows = dj.scan(predict, {"phase": dj.Uniform(-1, 1)}, points=dj.Grid(101))
    assert_allclose(rows["eta_B"], -rows["eta_B"][::-1], atol=1e-16)
    last = couplings(np.ones(70))
    batch = dj.leptogenesis(last.y_neutrino, last.m_heavy, last.y_charged)
    assert_allclose(batch["eta_B"], rows["eta_B"][-1], rtol=1e-9)


@pytest.mark.slow
def test_the_littlest_seesaw():
    model = littlest_seesaw
    best = dj.fit(model.predict, model.SPACE, model.DATA, starts=8)
    assert abs(best.pulls["eta_B"]) < 1e-3
    ((low, high),) = best.ranges("M_atm")
    # The asymmetry grows about as the mass does, and its error is 30%.
    assert_allclose(np.array([low, high]) / best.params["M_atm"], [0.7, 1.3], rtol=0.1)


@pytest.mark.parametrize(
    ("coupling", "initial", "warns"),
    [
        (1e-4, "empty", True),
        (8e-4, "empty", True),
        (8e-4, "thermal", False),
        (7e-3, "empty", False),
    ],
)
def test_weak_washout_in_an_empty_universe_warns(coupling, initial, warns):
    y = np.array([[0, 1], [1, 3], [1, 1]]) * [coupling, 0.03 * np.exp(1j * np.pi / 3)]
    with warnings.catch_warnings(record=True, action="always") as caught:
        outcome = dj.leptogenesis(y, np.diag([5e10, 1e13]), initial=initial)
    assert any("K < 1" in str(warning.message) for warning in caught) == warns
    assert (outcome["K_1"] < 1) == (coupling < 1e-3)
