import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.model.parameters import elementary
from diagon_jax.model.parameters.sampling import unit_points
from diagon_jax.model.parameters.space import Space

MASK = [[0, 1, 0], [1, 1, 1], [0, 1, 1]]
SIZE = dj.LogUniform(1e-3, 1)
EVERYTHING = {
    "small": dj.LogUniform(-1e-4, -1e-8),
    "large": dj.Uniform(1e13, 1e15),
    "eta": dj.Phase(),
    "z": dj.Complex(SIZE, dj.Uniform(-1, 1)),
    "turn": dj.Complex(2.0),
    "signed": dj.Complex(dj.Uniform(-2, 1), dj.Uniform(0, 1)),
    "negative": dj.Complex(dj.LogUniform(-2, -1)),
    "ray": dj.Complex(dj.Uniform(-2, 1), 4.0),
    "w": dj.Complex(real=dj.Uniform(-1, 1), imag=0.5),
    "constant": np.eye(2),
    "hermitian": dj.Matrix(dj.Complex(SIZE), mask=MASK, symmetry="hermitian"),
    "symmetric": dj.Matrix(dj.Complex(SIZE), mask=MASK, symmetry="symmetric"),
    "antisymmetric": dj.Matrix(SIZE, symmetry="antisymmetric"),
    "mixed": dj.Matrix([[SIZE, 1j, 0], [0, dj.Phase(), dj.Complex(SIZE)]]),
    "vector": dj.Matrix(SIZE, 2),
}


def test_every_kind_of_parameter_round_trips(rng):
    space = Space(EVERYTHING)
    t = rng.random((7, space.size))
    p = {k: np.asarray(v) for k, v in space.build(space.physical(jnp.asarray(t))).items()}
    assert_allclose(space.locate(p), t, atol=1e-12)
    assert_allclose(p["small"], -(10 ** (-4 - 4 * t[:, 0])))
    assert_allclose(abs(p["turn"]), 2)
    assert (p["w"].imag == 0.5).all()
    assert np.array_equal(p["hermitian"], p["hermitian"].mT.conj())
    assert np.array_equal(p["symmetric"], p["symmetric"].mT)
    assert np.array_equal(p["antisymmetric"], -p["antisymmetric"].mT)
    assert ((p["hermitian"] != 0) == np.array(MASK)).all()
    assert (p["mixed"][:, 0, 1:] == [1j, 0]).all()


@pytest.mark.parametrize("reach", [1e-9, 7, 9e4, 1e9])
def test_polar_form_is_exact_to_rounding(rng, reach):
    angles = rng.uniform(-reach, reach, (5000, 1))
    build = jax.jit(
        lambda x: Space({"z": dj.Complex(1.0, dj.Uniform(-reach, reach))}).build(x)["z"]
    )
    value, slope = jax.jvp(build, (angles,), (np.ones_like(angles),))
    assert_allclose(value, np.exp(1j * angles[:, 0]), rtol=0, atol=3e-16)
    assert_allclose(slope, 1j * value, rtol=0, atol=3e-16)


def test_rounding_never_leaves_a_range():
    space = Space({"a": dj.LogUniform(0.1, 0.3), "b": dj.Uniform(0.1, 0.3), "c": dj.Phase()})
    x = np.asarray(space.physical(jnp.array([[0, 0, -1e-20], [1, 1, 1.0]])))
    assert (x >= space.low).all()
    assert (x <= space.high).all()
    assert (x[:, 2] < 2 * np.pi).all()


def test_random_points_follow_their_definition_past_32_bits():
    def mix(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    golden = 0x9E3779B97F4A7C15
    indices = [0, 5, 2**32 + 5, 2**61]
    assert mix(golden) == 0xE220A8397B1DCDAF  # SplitMix64's first output from the seed 0
    keys = [mix((mix(7 + golden) + k * golden) % 2**64) for k in (3, 4)]
    bits = [mix(mix((i * golden + keys[0]) % 2**64) ^ keys[1]) for i in indices]
    assert unit_points(7, jnp.array(indices), np.arange(2))[:, 1].tolist() == [
        ((b >> 12) + 0.5) / 2**52 for b in bits
    ]


def test_random_points_are_uniform_and_independent():
    index = jnp.arange(100_000)
    shifts = [(0, 0), (1, 0), (0, 1), (0, 2**32)]
    t = np.hstack([unit_points(seed, index + shift, np.arange(4)) for seed, shift in shifts])
    assert min(scipy.stats.kstest(column, "uniform").pvalue for column in t.T) > 1e-3
    assert abs(np.corrcoef(t.T) - np.eye(16)).max() < 4.5 / np.sqrt(len(t))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dj.Uniform(1, 1), "low < high"),
        (lambda: dj.Uniform(0, np.inf), "finite"),
        (lambda: dj.LogUniform(0, 1), "zero"),
        (lambda: dj.Complex(SIZE, real=SIZE), "Write"),
        (lambda: dj.Complex(dj.Complex(SIZE)), "Each part"),
        (lambda: dj.Matrix(SIZE, (2, 2), mask=MASK), "shape"),
        (lambda: dj.Matrix(SIZE, mask=[[1, 2], [0, 1]]), "nothing else"),
        (lambda: dj.Matrix(SIZE, mask=[[1, 1], [0, 1]], symmetry="symmetric"), "symmetric mask"),
        (lambda: dj.Matrix([[SIZE, 1], [2, SIZE]], symmetry="symmetric"), "lower triangle"),
        (lambda: dj.Matrix(1j, symmetry="hermitian"), "real"),
        (lambda: Space({"x": (0, 1)}), "Uniform"),
        (lambda: Space({"x": "free"}), "neither"),
        (lambda: Space({"x": SIZE}).locate({"x": 2}), "outside its range"),
        (lambda: Space({"x": SIZE}).locate({"x": 0.5 + 0.1j}), "form"),
        (lambda: Space({"x": SIZE}).locate({}), "no value"),
        (lambda: Space({"m": dj.Matrix(SIZE, mask=MASK)}).locate({"m": np.ones((3, 3))}), "form"),
    ],
)
def test_bad_spaces(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_the_exponential_is_exact_to_rounding(rng):
    x = np.r_[rng.uniform(-700, 700, 5000), rng.uniform(-1, 1, 5000), 0, np.log([2.3e-308, 1e308])]
    assert_allclose(jax.jit(elementary.exp)(x), np.exp(x), rtol=3e-16)
