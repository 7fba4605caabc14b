"""Vector-like quarks and sterile neutrinos, against mpmath."""

import warnings

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj

CHARGED = np.diag([1.0, 2, 3])
U = np.asarray(dj.mixing_matrix(0.58, 0.15, 0.85, 4, 1, 2))
LIGHT = [0.001, 0.0087, 0.05]


def left_states(m):
    values, vectors = mp.eighe(m * m.H)
    return [mp.sqrt(abs(x)) for x in values], vectors.H


def exact_quarks(up, down):
    m_up, a = left_states(up)
    m_down, b = left_states(down)
    v = a[:, :3] * b[:, :3].H
    actual = {"m_u": m_up[0], "m_d": m_down[0], "V_us": abs(v[0, 1])}
    actual |= {f"deficit_{q}": 1 - mp.norm(v[i, :3]) ** 2 for i, q in enumerate("uct")}
    for u, masses, names, heavy in ((a, m_up, "uct", "T"), (b, m_down, "dsb", "B")):
        if u.rows > 3:
            z = u[:, :3] * u[:, :3].H
            actual |= {f"Z_{names[i]}{names[j]}": abs(z[i, j]) for i, j in ((0, 1), (0, 2), (1, 2))}
            actual[f"m_{heavy}1"] = masses[3]
    actual |= {"V_uB1": abs(v[0, 3])} if v.cols > 3 else {}
    return actual | ({"V_T1d": abs(v[3, 0])} if v.rows > 3 else {})


def compare(ours, exact, matrices, directions, rtol):
    """Values and slopes, where each entry moves in proportion to its size."""

    def moved(x, convert):
        return [convert(m) + x * convert(m * d) for m, d in zip(matrices, directions, strict=True)]

    values, slopes = jax.jit(
        lambda x: jax.jvp(lambda x: ours(*moved(x, jnp.asarray)), (x,), (1.0,))
    )(0.0)
    with mp.workdps(160):
        h = mp.mpf(10) ** -25
        here, there = (exact(*moved(x, lambda m: mp.matrix(m.tolist()))) for x in (0, h))
        for name, value in here.items():
            assert_allclose(values[name], float(value), rtol=rtol, err_msg=name)
            slope = float((there[name] - value) / h)
            assert_allclose(slopes[name], slope, rtol=1e-7, atol=1e-8 * float(value), err_msg=name)


def gaussian(rng, n):
    return rng.normal(size=(n, n, 2)) @ [1, 1j]


def quark_matrix(rng, n, heavy):
    m = gaussian(rng, n) * np.outer([0.01, 0.05, 1, 1, 1][:n], [0.1, 1, 10, 100, 100][:n])
    m[3:, 3:] *= heavy
    return m


@pytest.mark.parametrize("heavy", [10, 1e14])
@pytest.mark.parametrize("sizes", [(3, 4), (4, 3), (4, 5)])
@pytest.mark.slow
def test_vector_like_quarks(rng, sizes, heavy):
    matrices = [quark_matrix(rng, n, heavy) for n in sizes]
    compare(dj.quark_observables, exact_quarks, matrices, [gaussian(rng, n) for n in sizes], 1e-11)


@pytest.mark.parametrize("doublets", [None, 2])
def test_the_whole_ckm_matrix_and_its_phases(rng, doublets):
    up = quark_matrix(rng, 3, 1)
    down = quark_matrix(rng, 4, 3)
    k = doublets or 3
    v = np.asarray(dj.ckm(up, down, doublets=doublets))
    a, b = (np.linalg.svd(m)[0][:k, ::-1] for m in (up, down))
    assert_allclose(abs(v), abs(a.conj().T @ b), atol=1e-11)
    turn = np.exp(1j * rng.normal(size=(4, 1)))
    assert_allclose(dj.ckm(turn[:3] * up, turn * down, doublets=doublets), v, atol=1e-12)
    if k == 3:
        assert_allclose(
            np.angle([v[0, 0], v[0, 1], v[1, 2], v[2, 2], v[2, 3], np.linalg.det(v[:, :3])]),
            0,
            atol=1e-12,
        )
        assert_allclose(
            -np.angle(v[0, 2]) % (2 * np.pi), dj.quark_observables(up, down)["ckm_delta"]
        )
    with pytest.raises(ValueError, match="doublets"):
        dj.ckm(up, down, doublets=4)


def exact_leptons(m):
    masses, u = left_states(m)
    n = m.rows
    p = mp.mpf(2e8)
    order = sorted(sorted(range(n), key=lambda i: -mp.norm(u[i, :3]))[:3])
    order += [i for i in range(n) if i not in order]
    diagonal = u * m * u.T
    actual = {f"m_{k + 1}": masses[i] for k, i in enumerate(order)}
    actual |= {f"U2_{a}4": abs(u[order[3], j]) ** 2 for j, a in enumerate(("e", "mu", "tau"))}
    actual["m_betabeta"] = abs(
        sum(mp.conj(u[i, 0]) ** 2 * diagonal[i, i] / (1 + (masses[i] / p) ** 2) for i in range(n))
    )
    actual["m_beta"] = mp.sqrt(
        sum(abs(u[i, 0] * masses[i]) ** 2 for i in range(n) if masses[i] < 10)
    )
    actual["eta_emu"] = abs(sum(mp.conj(u[i, 0]) * u[i, 1] for i in order[3:])) / 2
    actual["pmns_sin2_theta23"] = 1 / (1 + abs(u[order[2], 2] / u[order[2], 1]) ** 2)
    return actual


def three_plus_one(m4, sine2=0.02):
    u = np.eye(4, dtype=complex)
    u[:3, :3] = U
    turn = np.eye(4)
    turn[np.ix_([0, 3], [0, 3])] = [
        [(1 - sine2) ** 0.5, sine2**0.5],
        [-(sine2**0.5), (1 - sine2) ** 0.5],
    ]
    return turn @ u @ np.diag([*LIGHT, m4]) @ (turn @ u).T


def seesaw(heavy):
    heavy = np.array(heavy)
    dirac = dj.casas_ibarra(LIGHT, U, heavy, [0.3, 1 + 2j, 0.5j])
    return np.asarray(dj.seesaw_matrix(dirac, np.diag(heavy)))


@pytest.mark.parametrize(
    "m", [0.02, 1.1, 7e3, [1e6, 2e6, 3e6], [1e4, 3e8, 1e12], [1e19, 1e21, 1e23]], ids=str
)
@pytest.mark.slow
def test_sterile_neutrinos(rng, m):
    m = seesaw(m) if isinstance(m, list) else three_plus_one(m)
    if len(m) == 4:  # so that the sterile state mixes with all three
        turn = np.block([[U, np.zeros((3, 1))], [np.eye(4)[3:]]])
        m = turn @ m @ turn.T
    m = (m + m.T) / 2
    direction = gaussian(rng, len(m))

    def ours(m):
        return dj.lepton_observables(CHARGED, m, sterile=True)

    compare(ours, exact_leptons, [m], [direction + direction.T], 1e-9)


def test_known_cases_and_their_warnings():
    heavy = np.array([1e6, 1.3e6])
    low = dj.seesaw_matrix(dj.casas_ibarra([0, *LIGHT[1:]], U, heavy, 0.4 + 1j), np.diag(heavy))
    cases = [
        (three_plus_one(1.1), "m_beta", 0.1558, 1e-4),
        (three_plus_one(0.02), "pmns_sin2_theta23", np.sin(0.85) ** 2, 1e-12),
        (low, "m_betabeta", 0, 1e-6),
    ]
    for m, name, value, tolerance in cases:
        for unit, factor in (("eV", 1), ("GeV", 1e-9)):
            observables = dj.lepton_observables(CHARGED, factor * m, sterile=True, unit=unit)[name]
            assert_allclose(observables / (factor if name[0] == "m" else 1), value, atol=tolerance)
            with pytest.warns(UserWarning, match="sterile=True"):
                dj.lepton_observables(CHARGED, factor * m)
    with pytest.warns(UserWarning, match="look like GeV"):
        dj.lepton_observables(CHARGED, 1e-9 * low, sterile=True)
    assert_allclose(abs(dj.pmns(CHARGED, three_plus_one(0.02), sterile=True)[0, 3]) ** 2, 0.02)


@pytest.mark.parametrize("factor", [1, 1e-9])
def test_heavy_states_give_no_warning(factor):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        observables = dj.lepton_observables(CHARGED, factor * seesaw([1e12, 1e14, 1e22]))
    assert "m_4" not in observables


def test_a_complex_neutralino_and_chargino_matrix(rng):
    m = gaussian(rng, 4)
    x = gaussian(rng, 2)
    masses, u = dj.diagonalize_symmetric(m + m.T)
    n = u.conj()
    assert_allclose(n.conj() @ (m + m.T) @ dj.adj(n), np.diag(masses), atol=1e-13)
    masses, u1, v = dj.diagonalize(x)
    assert_allclose(u1.conj().T @ np.diag(masses) @ v, x, atol=1e-13)


@pytest.mark.parametrize("convention", ["LR", "RL"])
def test_two_right_handed_dirac_neutrinos_leave_one_state_massless(convention):
    mixing = np.asarray(dj.mixing_matrix(0.58, 0.15, 0.85, 4.0))
    m = mixing[:, 1:] * [0.0086, 0.05] @ np.array([[0.6, 0.8j], [0.8j, 0.6]])
    m = m if convention == "LR" else m.conj().T
    options = {"convention": convention}
    observables = dj.lepton_observables(np.diag([1, 2, 3]), m, majorana=False, **options)
    names = "m_1", "m_2", "m_3", "pmns_theta12", "pmns_delta"
    assert_allclose([observables[name] for name in names], [0, 0.0086, 0.05, 0.58, 4], rtol=1e-12)
    assert_allclose(dj.pmns(np.diag([1, 2, 3]), m, majorana=False, **options), mixing, atol=1e-14)
    with pytest.raises(ValueError, match="transposing"):
        dj.pmns(np.diag([1, 2, 3]), m.T, majorana=False, **options)
