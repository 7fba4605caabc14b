"""What a symmetry makes exact stays exact through building, running and the observables."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matrices import gaussian
from numpy.testing import assert_allclose
from scipy.stats import ortho_group, unitary_group

import diagon_jax as dj

M_Z = 91.1876
GUT = 2e16
THEORIES = {"SM": None, "MSSM": dj.Susy(1e3, 10.0)}
GAPS = [0, *10.0 ** np.arange(-16, 1, 2)]
# Each size and theory is compiled on its own, so the quick tests take two of them.
CASES = [
    pytest.param(theory, count, marks=[] if quick else pytest.mark.slow)
    for theory, count, quick in [
        ("SM", 2, True),
        ("MSSM", 3, True),
        ("MSSM", 4, False),
        ("SM", 5, False),
        ("SM", 6, False),
    ]
]


@functools.cache
def charged(theory):
    with jax.ensure_compile_time_eval():  # the first call may come from a function under jit
        high = dj.run(dj.data.couplings(), M_Z, GUT, susy=THEORIES[theory])
    return dj.Couplings(*high[:3])


@functools.partial(jax.jit, static_argnums=1)
def run_down(couplings, theory):
    low = dj.run(couplings, GUT, M_Z, susy=THEORIES[theory])
    return low, dj.yukawa_observables(low)


def observables(theory, y_neutrino, m_heavy, **changes):
    given = charged(theory)._replace(y_neutrino=y_neutrino + 0j, m_heavy=m_heavy + 0j, **changes)
    return run_down(given, theory)[1]


def low_scale_seesaw(mu, eps):
    columns = [0.1 * np.array([0.2, 0.7, 0.5j]), eps * np.array([1, 0.3j, -0.6])]
    return jnp.stack(columns, 1), jnp.array([[0, 1e4], [1e4, mu]])


def dirac_pairs(rng, count, gap):
    """With exact lepton number. An odd state is a Majorana one that couples to nothing."""
    pairs = count // 2
    masses = 1e4 * (1 + gap) ** np.arange(pairs)
    heavy = np.diag([0.0] * 2 * pairs + [1e4 * (1 + gap)] * (count % 2))
    heavy[: 2 * pairs, : 2 * pairs] = np.kron([[0, 1], [1, 0]], np.diag(masses))
    yukawa = np.zeros((3, count), complex)
    yukawa[:, :pairs] = 0.1 * gaussian(rng, 3, pairs)
    return yukawa, heavy


def natural_mass(yukawa):
    """In eV: what the light masses would be if nothing cancelled."""
    return 1e9 * 174**2 * np.linalg.norm(yukawa) ** 2 / 1e4


@pytest.mark.parametrize(
    ("mu", "eps", "mass"), [(0, 0, 0), (1e-5, 0, 0.02062), (0, 1e-10, 0.04247)]
)
def test_a_low_scale_seesaw(mu, eps, mass):
    assert_allclose(observables("SM", *low_scale_seesaw(mu, eps))["m_3"], mass, 3e-4, 1e-8)


@pytest.mark.slow
def test_slopes_of_a_low_scale_seesaw():
    """The light mass is linear in each small parameter that breaks lepton number."""

    def mass(x):
        return observables("SM", *low_scale_seesaw(*x))["m_3"]

    gradient = jax.jit(jax.grad(mass))
    assert_allclose(gradient(np.array([1e-5, 0]))[0], 0.02062 / 1e-5, rtol=3e-4)
    assert_allclose(gradient(np.array([0, 1e-10]))[1], 0.04247 / 1e-10, rtol=3e-4)


@pytest.mark.parametrize(("theory", "count"), CASES)
def test_lepton_number_keeps_neutrinos_massless(rng, theory, count):
    for gap in [*GAPS, 1e3]:
        yukawa, heavy = dirac_pairs(rng, count, gap)
        rounding = 1e-13 * natural_mass(yukawa)
        assert observables(theory, yukawa, heavy)["m_3"] < rounding, gap
        # In another basis, the rounding of the heaviest mass breaks lepton number in the lightest.
        basis = unitary_group.rvs(count, random_state=rng)
        turned = observables(theory, yukawa @ basis, basis.T @ heavy @ basis)
        assert turned["m_3"] < rounding * np.linalg.cond(heavy), gap


@pytest.mark.parametrize(("theory", "count"), CASES)
def test_nothing_jumps_as_a_gap_closes(rng, theory, count):
    """The light masses of these Casas-Ibarra points are what is left of 10^4 times larger terms."""
    mixing = dj.mixing_matrix(0.58, 0.15, 0.85, 4, 1)
    yukawa = np.zeros((3, count), complex)
    yukawa[:, :2] = dj.casas_ibarra([0, 8.6e-12, 5e-11], mixing, [1e6, 1e6], 0.5 + 5j) / 174
    yukawa[:, 2:] = 1e-5 * gaussian(rng, 3, count - 2)
    masses = [
        observables(theory, yukawa, np.diag(1e6 * (1 + gap) ** np.arange(count)))["m_3"]
        for gap in GAPS
    ]
    for gap, mass in zip(GAPS, masses, strict=True):
        assert abs(mass / masses[0] - 1) <= 1e-9 + 1e5 * gap


@pytest.mark.parametrize(("theory", "count"), CASES)
def test_a_massless_state_stays_massless(rng, theory, count):
    """Only two combinations of the doublets couple to the heavy states."""
    for gap in [0, 1e-8, 1, 30]:
        yukawa = 0.2 * gaussian(rng, 3, 2) @ gaussian(rng, 2, count)
        actual = observables(theory, yukawa, np.diag(1e8 * (1 + gap) ** np.arange(count)))
        # Between thresholds the Standard Model turns the doublets of K and of Yn differently,
        # which lifts the rank unless there are just two heavy states.
        if theory == "MSSM" or count == 2 or gap == 0:
            assert actual["m_1"] < 1e-13 * actual["m_3"]
        else:
            assert actual["m_1"] < 1e-2 * actual["m_3"]


@pytest.mark.parametrize(("theory", "count"), CASES)
def test_real_couplings_conserve_cp(rng, theory, count):
    real = {name: abs(getattr(charged(theory), name)) + 0j for name in ("y_up", "y_down")}
    for gap in [0, 1e-12, 1]:
        basis = ortho_group.rvs(count, random_state=rng)
        heavy = basis.T @ np.diag(1e12 * (-1 - gap) ** np.arange(count)) @ basis
        actual = observables(theory, 0.3 * rng.normal(size=(3, count)), heavy, **real)
        assert abs(actual["pmns_J"]) < 1e-13
        assert abs(actual["ckm_J"]) < 1e-16


@pytest.mark.parametrize(("theory", "count"), CASES)
def test_a_change_of_basis_changes_nothing(rng, theory, count):
    doublets, singlets = unitary_group.rvs(3, size=2, random_state=rng)
    basis = unitary_group.rvs(count, random_state=rng)
    y_charged = doublets @ charged(theory).y_charged @ singlets
    yukawa = 0.3 * gaussian(rng, 3, count)
    for gap in [0, 1e-12, 1e-6, 1]:
        heavy = np.diag(1e12 * (1 + gap) ** np.arange(count))
        expected = observables(theory, yukawa, heavy)
        turned = (doublets @ yukawa @ basis, basis.T @ heavy @ basis)
        actual = observables(theory, *turned, y_charged=y_charged)
        for name in ("m_2", "m_3", "m_betabeta", "pmns_sin2_theta13", "pmns_J"):
            assert_allclose(actual[name], expected[name], rtol=1e-8, err_msg=f"{name}, {gap}")


@pytest.mark.slow
@pytest.mark.parametrize(("theory", "count"), [("SM", 2), ("MSSM", 3), ("SM", 4)])
def test_derivatives_that_split_a_dirac_pair(rng, theory, count):
    """Forward and reverse mode against a central difference, whose step opens the gap."""
    yukawa, heavy = dirac_pairs(rng, count, 0.0)
    push = gaussian(rng, count, count)

    def weinberg(x, heavy):
        given = charged(theory)._replace(y_neutrino=3 * yukawa, m_heavy=heavy + x * (push + push.T))
        return (
            1e8
            * dj.run(given, GUT, M_Z, susy=THEORIES[theory], steps=8, loops=1).weinberg[0, 1].real
        )

    forward = jax.jit(lambda x, heavy: jax.jvp(lambda x: weinberg(x, heavy), (x,), (1.0,)))
    reverse = jax.jit(jax.grad(weinberg))
    for gap in GAPS:
        split = heavy + 1e4 * gap * np.diag(np.arange(count) / count) + 0j
        expected = (forward(0.01, split)[0] - forward(-0.01, split)[0]) / 0.02
        assert_allclose(forward(0.0, split)[1], expected, rtol=1e-6, err_msg=str(gap))
        assert_allclose(reverse(0.0, split), expected, rtol=1e-6, err_msg=str(gap))
