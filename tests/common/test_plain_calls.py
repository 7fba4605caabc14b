"""A plain call runs as one compiled program, and must behave as the function that is written."""

import gc
import warnings
import weakref

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from public_calls import public_calls

import diagon_jax as dj
from diagon_jax.common import plain_calls

CALLS = public_calls()
M = np.array([[1.0, 2, 0], [0, 3, 1], [1, 0, 5]])
LIGHT_STERILE = np.diag([0.01, 0.02, 0.05, 1.0]) + 0.01


def as_written(function, *args, **options):
    """Call the function as if it were under a transformation, though with concrete arguments."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plain_calls, "_NOT_TRACING", None)
        return function(*args, **options)


def outcome(call, *args, **options):
    """Return the result or the error of a call, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call(*args, **options)
        except (TypeError, ValueError) as error:
            result = repr(error)
    return result, [(x.category, str(x.message), x.filename) for x in caught]


def assert_same(actual, expected):
    assert type(actual) is type(expected)
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    if isinstance(expected, dict):
        assert list(actual) == list(expected)
    for ours, theirs in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        if isinstance(theirs, str):
            assert ours == theirs
            continue
        assert type(ours) is type(theirs)
        assert jax.typeof(ours) == jax.typeof(theirs)
        rounding = 1e4 * np.finfo(np.result_type(theirs.dtype, np.float32)).eps
        scale = np.nan_to_num(abs(1.0 * theirs)).max(initial=0)
        assert_allclose(ours, theirs, rtol=0, atol=rounding * scale)


@pytest.mark.parametrize("name", [name for name in CALLS if name != "diagnose"])
def test_values_types_and_warnings_are_those_of_the_function(name):
    ours, our_warnings = outcome(*CALLS[name])
    theirs, their_warnings = outcome(as_written, *CALLS[name])
    assert not isinstance(ours, str)
    assert_same(ours, theirs)
    assert our_warnings == their_warnings


@pytest.mark.parametrize(
    ("function", "args", "options"),
    [
        (dj.masses, [M.astype(int)], {}),
        (dj.masses, [M.astype(bool)], {}),
        (dj.masses, [M.astype(np.float32)], {}),
        (dj.masses, [M.astype(np.float16)], {}),
        (dj.masses, [M.astype(">f8")], {}),
        (dj.masses, [M.tolist()], {}),
        (dj.masses, [np.ma.masked_array(M)], {}),
        (dj.masses, [np.zeros((0, 3, 3))], {}),
        (dj.masses, [[[1, 2], [3]]], {}),
        (dj.masses, [M[0]], {}),
        (dj.masses, ["M"], {}),
        (dj.masses, [None], {}),
        (dj.masses, [M], {"backend": "lapack"}),
        (dj.masses, [M], {"m": M}),
        (dj.masses, [M], {"unknown": 1}),
        (dj.masses, [M, M], {}),
        (dj.masses, [], {}),
        (dj.ckm, [M, M[:2, :2]], {}),
        (dj.ckm, [M * np.nan, M], {}),
        (dj.lepton_observables, [M, LIGHT_STERILE], {}),
        (dj.mixing_matrix, [0, 1, True, np.float32(2)], {}),
        (dj.ckm_parameters, [M], {}),
    ],
)
def test_odd_arguments_meet_the_same_results_errors_and_warnings(function, args, options):
    theirs, their_warnings = outcome(as_written, function, *args, **options)
    for _ in range(2):  # the second call finds its program
        ours, our_warnings = outcome(function, *args, **options)
        assert_same(ours, theirs)
        assert our_warnings == their_warnings


def test_a_guard_fires_for_the_values_of_each_call():
    dj.lepton_observables(M, np.diag([0.01, 0.02, 0.05, 1e20]))
    with pytest.warns(UserWarning, match="sterile=True"):
        dj.lepton_observables(M, LIGHT_STERILE)


def test_a_program_follows_the_precision():
    for x64 in (True, False, True):
        with jax.enable_x64(x64), warnings.catch_warnings(action="ignore"):
            assert dj.masses(M).dtype == (np.float64 if x64 else np.float32)


def test_a_constant_call_inside_a_trace_leaves_nothing_behind():
    with jax.checking_leaks():
        inside = jax.jit(lambda x: x * dj.masses(M))(2.0)
    assert_allclose(inside, 2 * dj.masses(M), rtol=1e-15)


def test_chi2_follows_the_numbers_of_its_data():
    for value, error in [(1, 1), (3, 0.5)]:
        data = dj.Dataset({"x": dj.Gaussian(value, error)})
        assert data.chi2({"x": 2.0}) == ((2 - value) / error) ** 2


def test_many_shapes_do_not_pile_up(monkeypatch):
    monkeypatch.setattr(plain_calls, "MAX_PROGRAMS", 3)
    monkeypatch.setattr(plain_calls, "_programs", type(plain_calls._programs)())
    programs = []
    for count in range(1, 8):
        dj.masses(np.resize(M, (count, 3, 3)))
        programs.append(weakref.ref(next(reversed(plain_calls._programs.values()))))
    gc.collect()
    assert [program() is not None for program in programs] == [False] * 4 + [True] * 3
