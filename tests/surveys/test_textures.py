"""`textures` against brute force, and against rephasing by least squares."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matrices import gaussian, project
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import diagon_jax as dj
from diagon_jax.model.parameters.space import Space
from diagon_jax.surveys.entries import entries_of

SIZE = dj.LogUniform(1e-3, 10)
QUARKS = {"up": "general", "down": "general"}
ORDERS = [list(order) for order in itertools.permutations(range(3))]
SYMMETRIES = st.lists(
    st.sampled_from(["general", "symmetric", "hermitian"]), min_size=1, max_size=3
)


def named(symmetries):
    return {f"m{i}": symmetry for i, symmetry in enumerate(symmetries)}


def test_the_known_counts():
    counts = [len(dj.textures(QUARKS, zeros=zeros, size=SIZE)) for zeros in range(13)]
    assert (sum(counts), counts[6:11]) == (497, [107, 106, 80, 38, 14])
    assert np.bincount(dj.textures(QUARKS, zeros=9, size=SIZE).phases).tolist() == [0, 36, 2]
    for zeros, count in [(1, 6), (2, 15)]:
        found = dj.textures({"m": "symmetric"}, zeros=zeros, size=SIZE, relabel=False)
        assert len(found) == count


def masks_by_brute_force(symmetry, full_rank, rng):
    """Return each mask with its number of independent zeros. The rank is found numerically."""
    for entries in itertools.product([False, True], repeat=9):
        mask = np.reshape(entries, (3, 3))
        values = mask * rng.uniform(1, 2, (3, 3))
        if symmetry != "general":
            if (mask != mask.T).any():
                continue
            values = values + values.T
        if not full_rank or np.linalg.matrix_rank(values) == 3:
            yield mask, (~mask).sum() if symmetry == "general" else np.triu(~mask).sum()


def class_of(symmetries, masks):
    """The least of all relabelled copies."""

    def least(symmetry, mask, left):
        rights = ORDERS if symmetry == "general" else [left]
        return min(mask[left][:, right].tobytes() for right in rights)

    return min(tuple(map(least, symmetries, masks, [left] * len(masks))) for left in ORDERS)


@pytest.mark.parametrize("full_rank", [True, False])
@pytest.mark.parametrize(
    ("symmetries", "zeros"),
    [
        (["general"], 4),
        (["hermitian", "hermitian"], 5),
        (["general", "symmetric"], 2),
        (["symmetric", "hermitian", "symmetric"], 2),
    ],
)
def test_each_class_comes_once(rng, symmetries, zeros, full_rank):
    choices = itertools.product(*(masks_by_brute_force(x, full_rank, rng) for x in symmetries))
    expected = [[mask for mask, _ in one] for one in choices if sum(z for _, z in one) == zeros]

    def found(relabel):
        options = {"zeros": zeros, "size": SIZE, "relabel": relabel, "full_rank": full_rank}
        return np.stack(list(dj.textures(named(symmetries), **options).masks.values()), 1)

    assert sorted(found(False).tolist()) == sorted(np.array(expected).tolist())
    classes = {class_of(symmetries, masks) for masks in expected}
    assert sorted(class_of(symmetries, masks) for masks in found(True)) == sorted(classes)


def rephased(symmetries, matrices, angles):
    left, *rights = np.exp(1j * angles.reshape(-1, 3))
    sides = [{"general": b, "symmetric": left, "hermitian": left.conj()}[symmetry]
             for symmetry, b in zip(symmetries, rights, strict=True)]  # fmt: skip
    return np.array([left[:, None] * m * right for m, right in zip(matrices, sides, strict=True)])


@settings(max_examples=10)
@given(SYMMETRIES, st.integers(0, 3), st.integers(0, 10**6))
def test_any_matrix_can_be_rephased_into_its_texture_and_no_phase_is_idle(symmetries, share, seed):
    rng = np.random.default_rng(seed)
    found = dj.textures(named(symmetries), zeros=share * len(symmetries), size=SIZE)
    number = rng.integers(len(found))
    kinds = {"general": "biunitary", "symmetric": "takagi", "hermitian": "hermitian"}
    masks = np.array([x[number] for x in found.masks.values()])
    matrices = masks * [project(kinds[x], gaussian(rng, 3, 3)) for x in symmetries]
    positive = found.kinds[number] == 1

    def misses(angles):
        return np.angle(rephased(symmetries, matrices, angles)[positive])

    angles = least_squares(misses, np.zeros(3 + 3 * len(symmetries)), gtol=1e-15).x
    wanted = dict(zip(named(symmetries), rephased(symmetries, matrices, angles), strict=True))
    space = Space(found[number])
    reached = space.build(space.physical(space.locate(wanted)[0]))
    assert_allclose(list(reached.values()), list(wanted.values()), atol=1e-7)

    # The phases of all entries are the physical ones, and those that the rephasings change.
    turns = [np.angle(rephased(symmetries, masks, x))[masks] for x in 0.1 * np.eye(len(angles))]
    with_phase = [np.triu(mask, x == "hermitian") if x != "general" else mask
                  for x, mask in zip(symmetries, masks, strict=True)]  # fmt: skip
    assert found.phases[number] == np.sum(with_phase) - np.linalg.matrix_rank(turns, tol=1e-9)


@settings(max_examples=8)
@given(SYMMETRIES, st.integers(0, 3), st.integers(0, 10**6))
def test_a_survey_gives_the_model_what_the_texture_alone_gives(symmetries, share, seed):
    rng = np.random.default_rng(seed)
    found = dj.textures(named(symmetries), zeros=share * len(symmetries), size=SIZE)
    entries = entries_of({"k": 2.0, "x": dj.Complex(SIZE)}, found)
    number = rng.integers(len(found))
    shared = entries.shared_space(number)
    own, coordinates = entries.own_space(number)
    t = rng.random(shared.size)
    in_survey = shared.build(shared.physical(t), shared.constants)
    alone = Space(own).build(Space(own).physical(t[coordinates]))
    assert list(in_survey) == list(alone)
    for name, value in alone.items():
        assert in_survey[name].dtype == value.dtype
        assert_allclose(in_survey[name], value, rtol=1e-13)


def test_parts_and_printing():
    found = dj.textures({"m": "hermitian", "other": "general"}, zeros=8, size=SIZE)
    lines = repr(found).splitlines()
    assert lines[0].split() == ["index", "m", "other"]
    assert lines[4].split() == ["3", *map(repr, found[3].values())]
    zeros = [letter == "0" for letter in repr(found[3]["m"]).replace("/", "")]
    assert zeros == (~found.masks["m"][3]).ravel().tolist()
    assert (
        repr(found[2:4]) == repr(found[[2, 3]]) == repr(found[np.isin(range(len(found)), [2, 3])])
    )
    assert len(found[[]]) == 0
    assert len(list(found)) == len(found)


@pytest.mark.parametrize(
    ("matrices", "options", "message"),
    [
        (QUARKS, {"zeros": 13}, "at most 12 independent zeros"),
        (QUARKS, {"zeros": -1}, "whole number"),
        (named(["general"] * 5), {"zeros": 15}, "patterns to go through"),
        (named(["hermitian"] * 8), {}, "from 1 to 7"),
        ({}, {}, "from 1 to 7"),
        ({"m": "Hermitean"}, {}, "'hermitian'"),
        (["up", "down"], {}, "must be a dict"),
        (QUARKS, {"size": 1.0}, "must be a range"),
        (QUARKS, {"size": dj.Complex(SIZE)}, "must be a range"),
    ],
)
def test_bad_requests(matrices, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dj.textures(matrices, **{"zeros": 1, "size": SIZE} | options)
