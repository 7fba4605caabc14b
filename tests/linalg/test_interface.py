import fractions
import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matrices import DECOMPOSE, KINDS, dagger, defects, gaussian, with_spectrum
from numpy.testing import assert_allclose
from processes import run_python

import diagon_jax as dj
from diagon_jax.linalg import native


@pytest.mark.parametrize("batch", [(0,), (1,), (7,), (65537,), (4,), (2, 0, 3), (2, 3, 5)], ids=str)
def test_a_batch_equals_one_at_a_time(rng, backend, batch):
    n = 3 if backend == "native" or batch == (65537,) else 4
    m = gaussian(rng, *batch, n, n)
    result = dj.diagonalize(m, backend=backend)
    assert [x.shape for x in result] == [m.shape[:-1], m.shape, m.shape]
    indices = list(np.ndindex(batch))
    for index in indices[:3] + indices[-3:]:
        for whole, single in zip(result, dj.diagonalize(m[index], backend=backend), strict=True):
            assert_allclose(whole[index], single, rtol=0, atol=0 if backend == "native" else 1e-13)
    if indices:
        assert max(defects("biunitary", m, result)) < 3e-14


def test_nested_vmap_is_one_call(rng, backend):
    m = gaussian(rng, 4, 2, 4, 5)
    f = jax.vmap(jax.vmap(functools.partial(dj.masses, backend=backend), 2), 1)
    text = jax.jit(f).lower(m).as_text()
    assert text.count(native.TARGET) == (backend == "native")
    assert backend == "portable" or "while" not in text
    assert_allclose(f(m), np.linalg.svdvals(m.transpose(1, 3, 0, 2))[..., ::-1], rtol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_exports_for_cuda_without_custom_calls(kind):
    def loss(m):
        return sum(jnp.sum(x.real**3) for x in DECOMPOSE[kind](m))

    m = jax.ShapeDtypeStruct((1024, 3, 3), complex)
    text = jax.export.export(jax.jit(jax.value_and_grad(loss)), platforms=["cuda"])(m).mlir_module()
    assert "stablehlo.while" in text
    assert "stablehlo.custom_call" not in text


def test_one_traced_function_picks_its_back_end_by_platform(backend):
    traced = jax.jit(functools.partial(dj.masses, backend="auto")).trace(np.eye(4))
    on_cpu, on_tpu = (traced.lower(lowering_platforms=(p,)).as_text() for p in ("cpu", "tpu"))
    assert (native.TARGET in on_cpu) == (native.load().problem is None)
    assert native.TARGET not in on_tpu
    if backend == "native":
        forced = jax.jit(functools.partial(dj.masses, backend="native")).trace(np.eye(4))
        with pytest.raises(ValueError, match="runs on a CPU"):
            forced.lower(lowering_platforms=("tpu",))


def test_native_scratch_does_not_grow_with_the_batch():
    f = jax.jit(dj.diagonalize)
    programs = [f.lower(jax.ShapeDtypeStruct((k, 4, 4), complex)).compile() for k in (10, 10**7)]
    small, large = (program.memory_analysis().temp_size_in_bytes for program in programs)
    assert large == small or native.load().problem


def test_program_size_does_not_grow():
    f = jax.jit(functools.partial(dj.diagonalize_symmetric, backend="portable"))
    lines = [f.lower(np.eye(n)).as_text().count("\n") for n in (20, 512)]
    assert lines[1] <= 1.05 * lines[0]


@pytest.mark.parametrize(
    "m",
    [
        [[0, 2], [1, 0]],
        np.array([[0, 2], [1, 0]], dtype=np.uint8),
        np.array([[0, 2], [1, 0]], dtype=">f8"),
        [[0, fractions.Fraction(4, 2)], [1, 0]],
        [[0, jnp.array(2.0)], [1, 0]],
    ],
)
def test_integers_and_lists(m):
    assert dj.masses(m).tolist() == [1, 2]


def test_integers_beyond_64_bits():
    assert dj.masses([[0, 10**20], [1, 0]]).tolist() == [1, 1e20]


@pytest.mark.parametrize(
    ("m", "options", "error", "message"),
    [
        (np.ones(3), {}, ValueError, "of shape"),
        (np.ones((0, 0)), {}, ValueError, "from 1 to 512"),
        (np.ones((513, 513)), {}, ValueError, "from 1 to 512"),
        ([[1, 2], [3]], {}, ValueError, "ragged"),
        (np.eye(2, dtype=np.float16), {}, TypeError, "float16"),
        ([["a", "b"], ["c", "d"]], {}, TypeError, "dtype"),
        (None, {}, TypeError, "dtype"),
        (np.eye(2), {"backend": "gpu"}, ValueError, "'portable'"),
        (np.eye(2), {"degenerate": True}, ValueError, "'split'"),
    ],
)
def test_bad_input(m, options, error, message):
    for f in (*DECOMPOSE.values(), dj.masses):
        with pytest.raises(error, match=message):
            f(m, **options)


def test_only_a_square_matrix_is_symmetric_or_hermitian():
    for f in (dj.diagonalize_symmetric, dj.diagonalize_hermitian):
        with pytest.raises(ValueError, match="square"):
            f(np.ones((2, 3)))


def test_unknown_instruction_set(monkeypatch):
    monkeypatch.setenv("DIAGON_JAX_ISA", "sse9")
    with pytest.raises(ValueError, match="avx2"):
        dj.masses(np.eye(2))


def test_warns_when_jax_would_cut_the_precision():
    with jax.enable_x64(False):
        with pytest.warns(UserWarning, match="jax_enable_x64") as caught:
            assert dj.masses(np.eye(2)).dtype == np.float32
        assert caught[0].filename == __file__
        with warnings.catch_warnings(action="error"):
            dj.masses(np.eye(2, dtype=np.float32))


def test_import_changes_no_setting():
    run_python("""
        import jax
        before = dict(jax.config.values)
        import diagon_jax
        assert all(jax.config.values[name] == value for name, value in before.items())
        jax.config.update("jax_num_cpu_devices", 2)  # fails once a back end has started
    """)


def test_without_the_kernel_it_says_so_once():
    run_python("""
        import warnings, pytest, diagon_jax as dj
        from diagon_jax.linalg import native
        native.load = lambda: native.Library((), "it was not built")
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert dj.masses([[-2]]).tolist() == [2]
            assert dj.diagonalize([[3]]).masses.tolist() == [3]
        assert sum("portable back end" in str(w.message) for w in caught) == 1
        with pytest.raises(RuntimeError, match="Reinstall"):
            dj.masses([[1]], backend="native")
    """)


@pytest.mark.slow
def test_sharded_batches_stay_sharded(backend):
    run_python(f"""
        import jax, jax.numpy as jnp, numpy as np, diagon_jax as dj
        from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
        jax.config.update("jax_num_cpu_devices", 4)
        jax.config.update("jax_enable_x64", True)
        rng = np.random.default_rng(0)
        cases = [
            (dj.diagonalize, 3, AxisType.Auto),
            (dj.diagonalize_symmetric, 7, AxisType.Explicit),
            (dj.diagonalize_hermitian, 4, AxisType.Auto),
        ]
        for f, n, axis_type in cases:
            def work(m):
                def loss(m):
                    result = f(m, backend="{backend}")
                    return sum(jnp.sum(x.real**3) for x in result), result
                return jax.grad(loss, has_aux=True)(m)
            mesh = jax.make_mesh((4,), ("x",), axis_types=(axis_type,))
            m = rng.normal(size=(3, 400, n, n)) + 1j * rng.normal(size=(3, 400, n, n))
            sharding = NamedSharding(mesh, P(None, "x"))
            spread = jax.device_put(m, sharding)
            with jax.set_mesh(mesh):
                compiled = jax.jit(work).lower(spread).compile()
            assert "all-gather" not in compiled.as_text()
            gradient, result = compiled(spread)
            assert all(x.sharding.is_equivalent_to(sharding, x.ndim) for x in (gradient, *result))
            reference = jax.grad(lambda m: sum(jnp.sum(x.real**3) for x in f(m)))(m[:, -2:])
            np.testing.assert_allclose(np.asarray(gradient)[:, -2:], reference, atol=1e-9)
        mapped = jax.shard_map(
            lambda m: dj.masses(m, backend="{backend}"), mesh=mesh,
            in_specs=P(None, "x"), out_specs=P(None, "x"))
        np.testing.assert_allclose(jax.jit(mapped)(m), np.linalg.svdvals(m)[..., ::-1], atol=1e-13)
    """)


def test_adj(rng):
    m = gaussian(rng, 2, 3, 4)
    assert np.array_equal(dj.adj(m), dagger(m))
    with pytest.raises(ValueError, match="two axes"):
        dj.adj([1, 2])


def test_ortho_mends_a_general_eigensolver(rng, strict):
    h = with_spectrum(rng, "hermitian", [[2, 0, 1, 0, 1, 1]] * 3)
    values, columns = np.linalg.eig(h)
    assert abs(dagger(columns) @ columns - np.eye(6)).max() > 1e-3
    values, rows = dj.ortho(values.real, 1e200 * dagger(columns))
    assert_allclose(values, [[0, 0, 1, 1, 1, 2]] * 3, atol=1e-14)
    assert max(defects("hermitian", h, (values, rows))) < 1e-13


def test_ortho_keeps_distinct_values_apart():
    values, rows = dj.ortho([2e-12, 1e-12], [[3, 4], [1, 0]])
    assert_allclose(values, [1e-12, 2e-12])
    assert_allclose(rows, [[1, 0], [0.6, 0.8]])
    assert np.isnan(dj.ortho([1, 1], [[1, 1], [2, 2]])[1][1]).all()
    with pytest.raises(ValueError, match="one row for each value"):
        dj.ortho([1, 2, 3], np.eye(2))
