import ckmutil.ckm
import ckmutil.diag
import ckmutil.phases
import jax
import jax.numpy as jnp
import modular_s4
import numpy as np
import pytest
import so10
from hypothesis import given
from hypothesis import strategies as st
from matrices import dagger, gaussian, project, unitary
from numpy.testing import assert_allclose

import diagon_jax as dj

CHARGED = np.diag([0.0005, 0.1, 1.8])
ANGLES = ("theta12", "theta13", "theta23", "delta")
seeds = st.integers(0, 2**32)


def everything(up, down, charged, neutrino, **options):
    return dj.quark_observables(up, down, **options) | dj.lepton_observables(
        charged, neutrino, **options
    )


def random_sectors(rng):
    *dirac, neutrino = gaussian(rng, 4, 3, 3)
    return *dirac, project("takagi", neutrino)


def assert_same(actual, expected, tolerance=1e-9):
    for name, value in expected.items():
        assert_allclose(actual[name], value, rtol=tolerance, atol=tolerance, err_msg=name)


def test_so10_paper():
    """Tables 2 to 4 of arXiv:1705.01555, whose inputs have three or four digits."""
    degrees = {
        **{
            "pmns_theta12": 33.62,
            "pmns_theta13": 8.455,
            "pmns_theta23": 41.96,
            "pmns_delta": 300.9,
        },
        **{"ckm_theta12": 13.02, "ckm_theta13": 0.039, "ckm_theta23": 0.439, "ckm_delta": 69.21},
        **{"alpha21": 67.9, "alpha31": 164.2},
    }
    published = {name: np.radians(x) for name, x in degrees.items()} | {
        **{"m_e": 1.017e-5, "m_mu": 2.147e-3, "m_tau": 3.654e-2, "dm2_21": 7.515e-5},
        **{"dm2_3l": 2.523e-3, "m_1": 0.441e-3, "m_2": 8.68e-3, "m_3": 50.24e-3},
        **{"m_u": 3.012e-6, "m_c": 1.493e-3, "m_t": 0.547, "m_d": 2.71e-5, "m_s": 5.168e-4},
        "m_b": 0.137,
    }
    actual = so10.predict(so10.PUBLISHED)
    assert len(published) == 24
    assert_allclose([actual[name] for name in published], list(published.values()), rtol=6e-3)


# FlavorPy 0.2.0's outputs at the paper's points; m_betabeta is |M_ee| from NumPy, to 8 digits.
S4 = {
    "re_tau im_tau": [(0.029725, 1.1181), (0.027941, 1.5921)],
    "alpha2 alpha3 g2 g3": [(1.7303, -2.7706, 2.716, -0.35786), (1.7266, -2.17, 0.4705, -1.2442)],
    "scale": [(0.07660247267356302,), (0.23580302931711378,)],
}
S4_OUTPUTS = {
    "m_e/m_mu": (0.004942169954, 0.004830619796),
    "m_mu/m_tau": (0.05648917753, 0.0564784016),
    "pmns_sin2_theta12": (0.3050120711, 0.3030936676),
    "pmns_sin2_theta13": (0.02227053474, 0.02226718024),
    "pmns_sin2_theta23": (0.5450767487, 0.550285056),
    "pmns_delta": (1.048770955 * np.pi, 0.7827880069 * np.pi),
    "dm2_21/dm2_3l": (0.02912708312, -0.02931579894),
    "m_1": (0.007386343269, 0.05292092229),
    "m_2": (0.01131896045, 0.05361075969),
    "m_3": (0.05079439037, 0.01916480902),
}


@pytest.mark.parametrize(
    ("which", "ordering"), [(0, "normal"), (1, "inverted"), (0, "auto"), (1, "auto")]
)
def test_modular_s4(which, ordering):
    p = {
        k: x for names, rows in S4.items() for k, x in zip(names.split(), rows[which], strict=True)
    }
    actual = modular_s4.predict(p, ordering)
    for name, values in S4_OUTPUTS.items():
        assert_allclose(actual[name], values[which], rtol=1e-8, err_msg=name)
    assert f"{actual['m_betabeta']:.8g}" == ("0.00063291443", "0.025052046")[which]


@given(seeds)
def test_a_weak_basis_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    up, down, charged, neutrino = random_sectors(rng)
    q, u, d, lepton, e = unitary(rng, 3, 5)
    moved = (q @ up @ u, q @ down @ d, lepton @ charged @ e, lepton @ neutrino @ lepton.T)
    assert_same(everything(*moved), everything(up, down, charged, neutrino))
    assert_allclose(dj.ckm(*moved[:2]), dj.ckm(up, down), atol=1e-10)
    assert_allclose(dj.pmns(*moved[2:]), dj.pmns(charged, neutrino), atol=1e-10)


@given(seeds)
def test_the_conventions_agree(seed):
    sectors = random_sectors(np.random.default_rng(seed))
    expected = everything(*sectors)
    assert_same(everything(*map(dagger, sectors), convention="RL"), expected)
    assert_same(everything(*map(np.conj, sectors), convention="superpotential"), expected)
    mistaken = everything(*sectors, convention="superpotential")
    assert_allclose(mistaken["ckm_delta"], 2 * np.pi - expected["ckm_delta"], atol=1e-9)


@given(seeds)
def test_against_ckmutil(seed):
    up, down, charged, neutrino = random_sectors(np.random.default_rng(seed))
    observables = everything(up, down, charged, neutrino)
    left = [ckmutil.diag.msvd(m)[0] for m in (up, down, charged, neutrino)]
    for prefix, v in (("ckm", dagger(left[0]) @ left[1]), ("pmns", dagger(left[2]) @ left[3])):
        reference = ckmutil.phases.mixing_phases(v)
        parameters = [float(observables[f"{prefix}_{name}"]) for name in ANGLES]
        assert_allclose(parameters[:3], [reference[k] for k in ("t12", "t13", "t23")], atol=1e-8)
        assert abs(np.exp(1j * parameters[3]) - np.exp(1j * reference["delta"])) < 1e-8
    standard = [float(observables[f"ckm_{name}"]) for name in ANGLES]
    assert_allclose(dj.ckm(up, down), ckmutil.ckm.ckm_standard(*standard), atol=1e-12)
    wolfenstein = [observables[f"ckm_{name}"] for name in ("lambda", "A", "rhobar", "etabar")]
    assert_allclose(wolfenstein, ckmutil.ckm.standard_to_wolfenstein(*standard), rtol=1e-8)


@pytest.mark.parametrize("convention", ["LR", "RL", "superpotential"])
@pytest.mark.parametrize(("ordering", "masses"), [("normal", [1, 2, 5]), ("inverted", [4, 5, 1])])
def test_what_goes_in_comes_out(rng, convention, ordering, masses):
    names = [*(f"pmns_{name}" for name in ANGLES), "alpha21", "alpha31"]
    values = [*rng.uniform(0, np.pi / 2, (3, 200)), *rng.uniform(0, 2 * np.pi, (3, 200))]
    u = np.asarray(dj.mixing_matrix(*values))
    m1, m2, m3 = masses
    m = dj.majorana_matrix(masses, u, convention=convention)
    options = {"convention": convention, "ordering": ordering}
    s = np.sin(values[:3])
    c = np.cos(values[:3])
    expected = dict(zip(names, values, strict=True)) | {
        **{"m_1": m1, "m_2": m2, "m_3": m3, "m_sum": sum(masses), "m_lightest": 1},
        "dm2_21": m2**2 - m1**2,
        "dm2_3l": m3**2 - (m1 if ordering == "normal" else m2) ** 2,
        "m_betabeta": abs(m[:, 0, 0]),
        "m_beta": np.sqrt(abs(u[:, 0]) ** 2 @ np.square(masses)),
        "pmns_sin2_theta23": s[2] ** 2,
        "pmns_J": s.prod(0) * c.prod(0) * c[1] * np.sin(values[3]),
    }
    assert_same(dj.lepton_observables(CHARGED, m, **options), expected)
    assert_allclose(dj.pmns(CHARGED, m, **options), u, atol=1e-9)

    dirac = dj.dirac_matrix(masses, u, unitary(rng, 3), convention=convention)
    expected |= {"alpha21": 0, "alpha31": 0, "m_betabeta": 0}
    assert_same(dj.lepton_observables(CHARGED, dirac, majorana=False, **options), expected)
    assert_allclose(
        dj.pmns(CHARGED, dirac, majorana=False, **options), dj.mixing_matrix(*values[:4]), atol=1e-9
    )


def corner_matrices():
    """Every mix of vanishing, maximal and right angles, with spectra that meet or vanish."""
    angles = np.array(np.meshgrid(*[[0, 0.4, np.pi / 4, np.pi / 2]] * 3)).reshape(3, -1)
    u = dj.mixing_matrix(*angles, 1.0, 2.0, 3.0)
    spectra = np.array([[1, 2, 3], [0, 1, 2], [0, 0, 1], [1, 1, 2], [1, 1, 1], [0, 0, 0]])
    return dj.majorana_matrix(spectra[:, None], u).reshape(-1, 3, 3)


@pytest.mark.slow
@pytest.mark.parametrize("ordering", ["normal", "inverted"])
def test_values_and_gradients_are_finite_in_the_corners(ordering):
    def total(m):
        observables = dj.quark_observables(CHARGED, m) | dj.lepton_observables(
            CHARGED, m, ordering=ordering
        )
        mixing = dj.pmns(CHARGED, m, ordering=ordering) + dj.ckm(CHARGED, m)
        return sum(x.sum() for x in observables.values()) + mixing.real.sum()

    value, gradient = jax.jit(jax.value_and_grad(total))(corner_matrices())
    assert np.isfinite(value)
    assert np.isfinite(gradient).all()


def test_the_mixing_matrix_still_diagonalises_in_the_corners():
    m = corner_matrices()
    rebuilt = dj.majorana_matrix(dj.masses(m), dj.pmns(CHARGED, m))
    assert_allclose(abs(rebuilt), abs(m), atol=1e-12)


@pytest.mark.parametrize(
    ("masses", "parameters", "ordering", "expected"),
    [
        ([1, 2, 3], (0.6, 0, np.pi / 4, 1, 2, 3), "normal", (0, 2, 3)),
        ([1, 2, 3], (0, 0, 0, 1, 2, 3), "normal", (0, 0, 0)),
        ([1, 2, 3], (0.6, 0, 0, 1, 2, 3), "normal", (0, 2, 0)),
        ([0, 2, 3], (0.6, 0.2, 0.8, 1, 5, 3), "normal", (1, 2, 0)),
        ([2, 3, 0], (0.6, 0.2, 0.8, 1, 5, 3), "inverted", (1, 5, 0)),
        ([1, 2, 3], (0.6, 0.2, 0.8, 0, 0, 0), "normal", (0, 0, 0)),
    ],
)
def test_undefined_phases_have_their_documented_values(rng, masses, parameters, ordering, expected):
    basis = unitary(rng, 3, 30)
    m = dj.majorana_matrix(masses, basis @ dj.mixing_matrix(*parameters))
    observables = dj.lepton_observables(basis @ np.diag([1, 2, 3]), m, ordering=ordering)
    assert_same(observables, dict(zip(("pmns_delta", "alpha21", "alpha31"), expected, strict=True)))


@pytest.mark.slow
def test_gradients_match_finite_differences(rng, backend):
    @jax.jit
    def values(x):
        return jnp.stack(list(everything(*x, backend=backend).values()))

    x = np.array(random_sectors(rng))
    dx = np.array(random_sectors(rng))
    expected = (values(x + 1e-6 * dx) - values(x - 1e-6 * dx)) / 2e-6
    assert_allclose(jax.jvp(values, (x,), (dx,))[1], expected, rtol=1e-6, atol=1e-7)


def test_m_betabeta_is_smooth_at_degenerate_masses():
    gradient = jax.grad(lambda m: dj.lepton_observables(CHARGED, m)["m_betabeta"])(np.eye(3))
    assert_allclose(gradient, np.diag([1, 0, 0]), atol=1e-15)


@pytest.mark.parametrize("n", [1, 2, 4])
def test_other_numbers_of_generations(rng, n):
    v = unitary(rng, n)
    basis = unitary(rng, n)
    masses = np.arange(1.0, n + 1)
    mixing = dj.ckm(basis * masses, basis @ v * masses)
    assert_allclose(abs(mixing), abs(v), atol=1e-13)
    assert_allclose(mixing, dj.ckm(np.diag(masses), v * masses), atol=1e-13)
    m = dj.majorana_matrix(masses, v)
    mixing = dj.pmns(basis * masses, basis @ m @ basis.T)
    assert_allclose(abs(dj.majorana_matrix(masses, mixing)), abs(m), atol=1e-13)
    assert_allclose(mixing, dj.pmns(np.diag(masses), m), atol=1e-13)


def test_single_precision_and_strict_promotion(rng):
    sectors = [m.astype("c8") for m in random_sectors(rng)]
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        observables = everything(*sectors)
    assert {x.dtype for x in observables.values()} == {np.dtype("f4")}
    assert_same(observables, everything(*(m.astype(complex) for m in sectors)), 1e-4)


def test_a_nan_matrix_gives_nan_observables():
    bad = np.full((3, 3), np.nan)
    assert all(np.isnan(x) for x in everything(bad, bad, bad, bad).values())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dj.ckm(np.eye(3), np.eye(3, 4)), "m_down"),
        (lambda: dj.quark_observables(np.eye(2), np.eye(2)), "3x3"),
        (lambda: dj.pmns(np.eye(3), np.eye(2)), "fewer"),
        (lambda: dj.pmns(np.eye(2), np.eye(2), ordering="inverted"), "three generations"),
        (lambda: dj.pmns(np.eye(3), np.eye(3), ordering="NO"), "'normal'"),
        (lambda: dj.ckm(np.eye(3), np.eye(3), convention="lr"), "'LR'"),
        (lambda: dj.majorana_matrix([1, 2], np.eye(3)), "one for each"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("batch", [(16411,), (200, 100)])
@pytest.mark.parametrize("function", [dj.quark_observables, dj.lepton_observables])
@pytest.mark.slow
def test_a_large_batch_gives_what_a_small_one_does(rng, function, batch):
    first = rng.normal(size=(3, 3))
    second = rng.normal(size=(*batch, 3, 3, 2)) @ [1, 1j]
    large = function(first, second)
    small = function(first, second.reshape(-1, 3, 3)[-9:])
    assert list(large) == list(small)
    for name, value in small.items():
        assert large[name].shape == batch
        assert_allclose(np.ravel(large[name])[-9:], value, rtol=1e-12, err_msg=name)
