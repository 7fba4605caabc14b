import itertools
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import diagon_jax as dj
from diagon_jax import modular
from diagon_jax.modular.groups import LEVELS
from diagon_jax.modular.polynomials import coefficients

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())
OMEGA = np.exp(2j * np.pi / 3)
TAUS = np.array(
    [1j, OMEGA, 0.5 + 0.05j, 0.05j, 0.3125 + 0.05j, -7.25 + 0.1875j, 0.375 + 10j, 0.125 + 1.125j]
)
SCALARS = {"eta": modular.eta}
SCALARS |= {f"theta{k}": lambda tau, k=k: modular.theta(k, tau) for k in (2, 3, 4)}
SCALARS |= {f"E{k}": lambda tau, k=k: modular.eisenstein(k, tau) for k in (2, 4, 6)}


def number(pairs):
    return np.array(pairs, float) @ [1, 1j]


def with_slope(f, taus):
    return jax.jit(lambda tau: jax.jvp(f, (tau,), (jnp.ones_like(tau),)))(taus)


@pytest.mark.slow
def test_the_reference():
    for group, irreps in REFERENCE["representations"].items():
        for name, pair in irreps.items():
            assert_allclose(
                modular.generators(group, name), number([pair["S"], pair["T"]]), atol=1e-15
            )
    points = REFERENCE["points"]
    taus = number([point["tau"] for point in points])
    for kind in ("scalars", "forms"):
        for key in points[0][kind]:
            group, weight, name = [*key.split("/"), 0, 0][:3]
            f = SCALARS.get(
                key, lambda tau, g=group, k=weight, n=name: modular.forms(g, int(k), tau)[n][:, 0]
            )
            for actual, part in zip(with_slope(f, taus), ("value", "d_dtau"), strict=True):
                expected = number([point[kind][key][part] for point in points])
                assert_allclose(actual, expected, rtol=1e-13, err_msg=key)


@pytest.mark.parametrize("group", LEVELS)
@pytest.mark.slow
def test_transformation_laws_and_dimensions(group):
    taus = np.array([0.3125 + 1.0625j, -0.375 + 0.25j, 2.5 + 0.125j, np.exp(1.3j)])
    for weight in range(-1, 11):
        actual = modular.forms(group, weight, np.stack([taus, -1 / taus, taus + 1]))
        count = {2: weight // 2, 3: weight, 4: 2 * weight, 5: 5 * weight}[LEVELS[group]] + 1
        exists = weight >= 0 and (weight % 2 == 0 or "'" in group)
        assert sum(y[0, 0].size for y in jax.device_get(actual).values()) == count * exists
        for name, y in jax.device_get(actual).items():
            s, t = modular.generators(group, name)
            size = np.linalg.norm(y, axis=-1, keepdims=True)
            assert_allclose(
                (y[1] - (-taus[:, None, None]) ** weight * (y[0] @ s.T)) / size[1], 0, atol=2e-13
            )
            assert_allclose((y[2] - y[0] @ t.T) / size[2], 0, atol=1e-13)


def exact_eta(tau):
    return mp.expjpi(tau / 12) * mp.qp(mp.expjpi(2 * tau))


def exact_theta(k, tau):
    return mp.fsum(
        (-1) ** (n * (k == 4)) * mp.expjpi(tau * (n + (k == 2) / 2) ** 2) for n in range(-45, 45)
    )


def exact_monomials(level, weight, tau):
    theta = exact_theta(3, 2 * tau)
    epsilon = exact_theta(2, 2 * tau)
    if level == 2:
        x = theta**4 + epsilon**4
        y = (theta * epsilon) ** 2 / 4
        degree = weight // 2
    elif level == 3:
        x = theta * exact_theta(3, 6 * tau) + epsilon * exact_theta(2, 6 * tau)
        y = exact_eta(3 * tau) ** 3 / exact_eta(tau)
        degree = weight
    elif level == 4:
        x = theta
        y = epsilon / 2
        degree = 2 * weight
    else:
        x, y = (
            mp.fsum((-1) ** n * mp.expjpi(tau * (5 * n * n + a * n)) for n in range(-25, 25))
            for a in (1, 3)
        )
        y = y * mp.expjpi(2 * tau / 5)
        degree = 5 * weight
    factor = mp.qp(mp.expjpi(2 * tau)) ** (-3 * weight) if level == 5 else 1
    return [factor * x ** (degree - m) * y**m for m in range(degree + 1)]


@pytest.mark.parametrize(
    ("group", "weight"),
    [("S3", 10), ("T'", 9), ("A4", 10), ("S4'", 7), ("S4", 10), ("A5", 2), ("A5", 10)],
)
@pytest.mark.slow
def test_multiplets_against_unreduced_sums(group, weight):
    """A multiplet that vanishes at a fixed point is measured by its slope."""
    actual, slopes = jax.device_get(with_slope(lambda tau: modular.forms(group, weight, tau), TAUS))
    tables = dj.modular.polynomials.exact_coefficients(group, weight)
    with mp.workdps(110):
        for i, tau in enumerate(map(mp.mpc, TAUS)):
            here, there = (
                np.array(exact_monomials(LEVELS[group], weight, tau + h))
                for h in (0, mp.mpf("1e-25"))
            )
            for name, table in ((name, x) for name, x in tables.items() if len(x)):
                table = np.vectorize(lambda x: mp.mpf(str(x)))(table)
                value = (table @ here).astype(complex)
                slope = (table @ (there - here) * 1e25).astype(complex)
                size, steep = (np.linalg.norm(x, axis=-1, keepdims=True) for x in (value, slope))
                size = np.maximum(size, 1.0 * (i < 2))
                assert (abs(actual[name][i] - value) < 1e-13 * size).all(), (tau, name)
                assert (abs(slopes[name][i] - slope) < 1e-13 * np.maximum(size, steep)).all(), (
                    tau,
                    name,
                )


@pytest.mark.parametrize("name", SCALARS)
@pytest.mark.slow
def test_classical_functions_against_unreduced_sums(name):
    def exact(tau):
        if name[0] != "E":
            return exact_eta(tau) if name == "eta" else exact_theta(int(name[-1]), tau)
        k = int(name[1])
        q = mp.expjpi(2 * tau)
        return 1 - 2 * k / mp.bernoulli(k) * mp.fsum(
            n ** (k - 1) * q**n / (1 - q**n) for n in range(1, 250)
        )

    with mp.workdps(50):
        value, slope = np.array(
            [[exact(mp.mpc(tau)), mp.diff(exact, mp.mpc(tau))] for tau in TAUS], complex
        ).T
    actual = with_slope(SCALARS[name], TAUS)
    size = np.maximum(abs(value), name[0] == "E")
    assert (abs(actual[0] - value) < 1e-13 * size).all()
    assert (abs(actual[1] - slope) < 1e-13 * np.maximum(size, abs(slope))).all()


def test_the_basis_among_repeated_irreps_is_fixed():
    """The two triplets of A4 at weight 6, as polynomials in a and c / 3."""
    first, second = coefficients("A4", 6)["3"]
    assert [first[0, 0], first[1, 1], second[0, 0], second[1, 1]] == [1, 0, 0, 1]
    times_e4 = [np.convolve([1, 0, 0, 216, 0], y) for y in np.diag([1, -6, -18])]
    assert np.array_equal(first - 6 * second, times_e4)


def test_edges_and_transformations():
    def f(tau):
        return modular.forms("S4'", 3, tau)["3^"][..., 0, 1] * modular.eta(
            tau
        ) + modular.eisenstein(2, tau)

    actual = jax.jit(f)(
        np.array([0.25 + 0.5j, 0.25 + 120 * 2**30 + 0.5j, 0.3, 1 - 1j, np.nan, 1e-9j])
    )
    assert_allclose(actual[1], actual[0], rtol=1e-14)
    assert np.isnan(actual).tolist() == [False, False, True, True, True, False]
    assert np.isnan(modular.forms("A4", 0, -1j)["1"]).all()
    assert_allclose(jax.jit(f)(np.complex64(0.25 + 0.5j)), actual[0], rtol=1e-5)
    curvature = jax.jit(jax.vmap(jax.hessian(lambda x: f(x[0] + 1j * x[1]).real)))(
        np.array([[0.1, 0.3], [0, 1]])
    )
    assert_allclose(curvature[:, 0, 0], -curvature[:, 1, 1], rtol=1e-12)


@pytest.mark.parametrize(
    ("group", "left", "right", "weight", "symmetric", "count"),
    [
        ("A4", ["3"], ["3"], 2, True, 1),
        ("A4", ["3"], ["3"], 2, False, 2),
        ("A4", ["3"], ["1", "1''", "1'"], [2, 4, 6], False, 4),
        ("S4'", ["3"], ["3"], 4, True, 3),
        ("T'", ["2", "1"], ["2", "1"], [[2, 1], [1, 4]], True, None),
        ("A5", ["3"], ["3'", "4"], 4, False, None),
        ("S3", ["1"], ["1'"], 2, False, 0),
    ],
)
def test_terms_are_invariant_and_independent(group, left, right, weight, symmetric, count):
    tau = 0.21 + 0.93j
    actual = np.asarray(
        modular.terms(
            group, left, right, weight, np.array([tau, -1 / tau, tau + 1, 0.4 + 1.1j]), symmetric
        )
    )
    assert actual.shape[1] == count or (count is None and actual.size)
    sizes = [[len(modular.generators(group, x)[0]) for x in side] for side in (left, right)]
    weights = (
        np.broadcast_to(weight, (len(left), len(right))).repeat(sizes[0], 0).repeat(sizes[1], 1)
    )
    for k, factor in enumerate(((-tau) ** weights, 1)):
        a, b = (
            block_diag(*(modular.generators(group, x)[k] for x in side)) for side in (left, right)
        )
        assert_allclose(
            a.T @ actual[1 + k] @ b, factor * actual[0], atol=1e-12 * abs(actual).max(initial=0)
        )
    if actual.size:
        assert (
            np.linalg.matrix_rank(actual.swapaxes(0, 1).reshape(actual.shape[1], -1))
            == actual.shape[1]
        )
    if symmetric:
        assert_allclose(actual, actual.mT, atol=1e-14)


def test_observables_are_the_same_at_all_images_of_tau():
    tau = 0.13 + 1.07j
    images = np.array([tau, -1 / tau, tau - 3, tau / (2 * tau + 1)])
    charged = np.array([1, 2j, 3]) @ modular.terms(
        "A4", "3", ["1", "1''", "1'"], 2, images
    ).swapaxes(1, 2)
    neutrino = np.array([1, 0.4, 2j]) @ modular.terms(
        "A4", "3", "3", 4, images, symmetric=True
    ).swapaxes(1, 2)
    observables = dj.lepton_observables(charged, neutrino, convention="superpotential")
    for name in (name for name in observables if "/" in name or name.startswith(("pmns", "alpha"))):
        assert_allclose(observables[name], observables[name][0], rtol=1e-10)


@pytest.mark.parametrize(
    "names", [("3", "3", "3"), ("5", "5", "5"), ("3", "3'", "4"), ("3", "1", "3'")]
)
def test_invariants_against_characters(names):
    pairs = [modular.generators("A5", name) for name in names]
    elements = [[np.eye(len(x[0])) for x in pairs]]
    seen = set()
    for element, k in ((e, k) for e in elements for k in range(2)):
        product = [m @ pair[k] for m, pair in zip(element, pairs, strict=True)]
        if (key := (product[0].round(6) + 0).tobytes()) not in seen:
            seen.add(key)
            elements.append(product)
    actual = modular.invariants(*pairs)
    assert len(actual) == round(
        sum(np.prod([m.trace() for m in e]) for e in elements[1:]).real / 60
    )
    for a, b, c in itertools.islice(elements, 9):
        assert_allclose(np.einsum("nijk,ia,jb,kc->nabc", actual, a, b, c), actual, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: modular.forms("A6", 2, 1j), "'S3', 'A4'"),
        (lambda: modular.terms("S4", "3^", "3", 2, 1j), "'2', '3'"),
        (lambda: modular.forms("A4", 1.5, 1j), "whole"),
        (lambda: modular.terms("A4", "3", ["1", "3"], [2, 2, 2], 1j), r"\(1, 2\)"),
        (lambda: modular.terms("A4", "3", "1", 2, 1j, symmetric=True), "same irreps"),
        (lambda: modular.invariants([[[0.577, 0.816], [0.816, -0.577]]]), "full precision"),
        (lambda: modular.eisenstein(3, 1j), "even"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
