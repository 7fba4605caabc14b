"""Polyharmonic Maass forms against their definition, a lattice sum, and published series."""

import itertools

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.modular import maass

EVEN = {
    "S3": ["1", "2"],
    "A4": ["1", "3"],
    "T'": ["1", "3"],
    "S4": ["1", "2", "3'"],
    "S4'": ["1", "2", "3'"],
    "A5": ["1", "3", "3'", "5"],
}
ODD = {"T'": ["2", "2''"], "S4'": ["3^", "3^'"]}
# A double cover has the forms of its group at even weights, so one of those is enough for it.
CASES = [
    *itertools.product(["S3", "A4", "S4", "A5"], range(-6, 3, 2)),
    *itertools.product(ODD, [-5, -3, -2, -1, 1]),
]


def forms(group, weight, tau):
    found = dj.modular.forms(group, weight, tau, holomorphic=False)
    return {name: y[..., 0, :] for name, y in found.items() if y.shape[-2] == 1}


@pytest.mark.parametrize(("group", "weight"), CASES)
def test_the_definition(rng, group, weight):
    """S relates two sums of the series only where it maps the edge of the domain onto itself."""
    on_arc = np.exp(1j * np.pi * np.linspace(1 / 3, 2 / 3, 8))
    anywhere = rng.uniform(-3, 3, 24) + 1j * np.geomspace(0.05, 10, 24)
    tau = np.concatenate([on_arc, anywhere])
    y = tau.imag[:, None]
    # A polynomial through nine points along each axis gives the derivatives.
    steps = np.arange(-4, 5)
    first, second = np.linalg.inv(np.vander(steps, increasing=True))[1:3] * [[1], [2]]
    length = 0.01 * np.minimum(y, 1)
    around = [tau[:, None] + direction * length * steps for direction in (1, 1j)]
    points = np.column_stack([tau, -1 / tau, tau + 1, *around])
    found = jax.tree.map(np.asarray, forms(group, weight, points))

    assert sorted(found) == (ODD if weight % 2 else EVEN)[group]
    for name, values in found.items():
        value, inverted, shifted = values[:, :3].swapaxes(0, 1)
        s, t = dj.modular.generators(group, name)
        # A multiplet may vanish on the arc, where its neighbours give the scale.
        norm = np.linalg.norm(values[:, 3:], axis=2).max(1, keepdims=True)
        assert abs((inverted / (-tau[:, None]) ** weight - value @ s.T) / norm).max() < 1e-12
        assert abs((shifted - value @ t.T) / norm).max() < 1e-12
        along_x, along_y = values[:, 3:12], values[:, 12:]
        curvature = second @ (along_x + along_y) / length**2
        slope = first @ (along_x + 1j * along_y) / length
        assert abs((-(y**2) * curvature + 1j * weight * y * slope) / norm).max() < 1e-7


@pytest.mark.parametrize(("irrep", "weight"), [("3", -2), ("2''", 1)])
def test_the_derivatives(irrep, weight):
    """A form is not holomorphic, so each direction has its own."""
    tau = np.array([0.4 + 0.3j, 0.1 + 1.5j] * 2)
    direction = np.array([1, 1, 1j, 1j])

    def multiplet(tau):
        return forms("T'", weight, tau)[irrep]

    difference = (multiplet(tau + 1e-6 * direction) - multiplet(tau - 1e-6 * direction)) / 2e-6
    slopes = jax.jit(lambda tau: jax.jvp(multiplet, (tau,), (direction,))[1])(tau)
    assert_allclose(slopes, difference, atol=1e-8)


def lower_rows(group, irrep):
    """Return inverse(rho) v for each lower row modulo the level, by a walk from (0, 1)."""
    s, t = dj.modular.generators(group, irrep)
    level = {"S3": 2, "A4": 3, "T'": 3, "S4'": 4, "A5": 5}[group]
    rows = {(0, 1): np.isclose(t.diagonal(), 1) + 0j}
    for c, d in (queue := [(0, 1)]):
        for row, generator in [((-d % level, c), s), ((c, (c + d) % level), t)]:
            if row not in rows:
                rows[row] = generator.conj().T @ rows[c, d]
                queue.append(row)
    return level, rows


@pytest.mark.parametrize(
    ("group", "irrep", "weight"),
    [("S3", "2", -6), ("A5", "5", -6), ("T'", "2''", -5), ("S4'", "3^", -5)],
)
def test_against_the_sum_over_the_lattice(group, irrep, weight):
    """The terms fall as the power 2 - k of the distance, so the plain sum converges."""
    level, rows = lower_rows(group, irrep)
    tau = 0.31 + 0.62j
    total = 0
    for (c0, d0), vector in rows.items():
        c, d = np.meshgrid(c0 + level * np.arange(-150, 150), d0 + level * np.arange(-150, 150))
        total += vector * (1 / ((c * tau + d) * (c * tau.conjugate() + d) ** (1 - weight))).sum()
    # The row c = 0 is all that grows, and the form begins with y^(1-k) / (1-k).
    growing = sum(
        rows[0, d] @ rows[0, 1] * float(mpmath.zeta(2 - weight, d / level)) / level ** (2 - weight)
        for d in range(1, level)
        if (0, d) in rows
    )
    expected = total * tau.imag ** (1 - weight) / (2 * growing * (1 - weight))
    assert_allclose(forms(group, weight, tau)[irrep], expected, rtol=1e-11)


def singlet_in_mpmath(weight, tau):
    """The series of arXiv:2406.02527 at level 1, which converges for any tau."""
    y, q = tau.imag, mpmath.expjpi(2 * tau)
    order = 1 - weight
    factor = mpmath.pi * (2j) ** weight / mpmath.zeta(order + 1) / order
    total = mpmath.zeta(order)
    for n in range(1, int(9 / y) + 3):
        divisors = sum(mpmath.mpf(c) ** -order for c in range(1, n + 1) if n % c == 0)
        decay = mpmath.gammainc(order, 4 * mpmath.pi * n * y, regularized=True)
        total += divisors * (q**n + decay / q**n)
    return y**order / order + factor * total


@pytest.mark.parametrize("weight", [-2, -4, -6])
def test_the_singlets_against_mpmath(weight):
    tau = np.array([0.27 + 0.1j, -0.45 + 0.9j, 7.2 + 6j])
    with mpmath.workdps(40):
        expected = [complex(singlet_in_mpmath(weight, mpmath.mpc(x))) for x in tau]
    assert_allclose(forms("A4", weight, tau)["1"][:, 0], expected, rtol=1e-13)


def test_the_published_first_terms():
    """Those of weight 0 and 2 are from arXiv:2406.02527, and that of weight 1 from 2506.19822."""
    tau = 0.2 + 9j
    y, t = tau.imag, np.exp(2j * np.pi * tau / 3)
    first = y - 9 * np.log(3) / (4 * np.pi)
    triplet = [first, 9 / (2 * np.pi) * t, 9 / (2 * np.pi) * t.conjugate()]
    assert_allclose(forms("A4", 0, tau)["3"], triplet, rtol=1e-7)
    assert_allclose(forms("A4", 0, tau)["1"], [1])
    assert_allclose(forms("A4", 2, 0.2 + 1j)["1"], dj.modular.eisenstein(2, 0.2 + 1j) - 3 / np.pi)
    gammas = mpmath.loggamma(mpmath.mpf(2) / 3) - mpmath.loggamma(mpmath.mpf(1) / 3)
    constant = float(mpmath.euler + mpmath.log(12 * mpmath.pi) + 6 * gammas)
    assert_allclose(forms("T'", 1, tau)["2''"][0], constant + np.log(y), rtol=1e-14)


def test_the_incomplete_gamma_function():
    x = np.geomspace(2.7, 300, 20)
    expected = [float(mpmath.exp(one) * mpmath.e1(one)) for one in x]
    assert_allclose(maass._scaled_gamma(1, x), expected, rtol=1e-15)


def test_types_nan_and_the_holomorphic_forms_among_them():
    tau = np.array([0.1 + 1.2j, 1 - 1j], np.complex64)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        single = forms("T'", 0, tau)["3"], forms("T'", 1, tau)["2''"]
    for y in single:
        assert y.dtype == np.complex64
        assert np.isnan(y).all(1).tolist() == [False, True]
    for weight in (2, 6):
        assert_allclose(
            dj.modular.forms("A4", weight, 1.3j, holomorphic=False)["3"],
            dj.modular.forms("A4", weight, 1.3j)["3"],
        )


def test_terms_are_invariant():
    tau = 0.23 + 1.1j
    fields = "2''", "3"
    here, there = (
        dj.modular.terms("T'", *fields, -1, x, holomorphic=False) for x in (tau, -1 / tau)
    )
    left, right = (dj.modular.generators("T'", name)[0] for name in fields)
    assert len(here) == 2
    assert_allclose(left.T @ there @ right, here / -tau, atol=1e-13)


def test_a_negative_weight_without_the_option_says_how_to_get_the_forms():
    for _ in range(2):
        with pytest.warns(UserWarning, match="holomorphic=False"):
            assert len(dj.modular.terms("A4", "3", "3", -2, 1j)) == 0
        with pytest.warns(UserWarning, match="holomorphic=False"):
            assert len(dj.modular.forms("A4", -2, 1j)["3"]) == 0
    with pytest.raises(ValueError, match="from -6 to 24"):
        dj.modular.forms("A4", -8, 1j, holomorphic=False)
