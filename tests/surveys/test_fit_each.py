import pickle

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from survey_models import DATA, OVER, SPACE, fits, predict

import diagon_jax as dj
from diagon_jax.surveys import fits as fitting
from diagon_jax.surveys import sharing

pytestmark = pytest.mark.usefixtures("engine")


@pytest.fixture(scope="module")
def whole(engine):
    return fits()


def without_index(table):
    return table.drop_columns("index")


def test_each_entry_is_a_single_fit(whole):
    table = whole.to_table().to_pylist()
    for i in (0, 3, 6):
        alone = dj.fit(predict, SPACE | {k: x[i] for k, x in OVER.items()}, DATA, starts=12)
        assert_allclose(whole[i].starts.chi2, alone.starts.chi2, rtol=1e-6)
        assert_allclose(whole[i].chi2, alone.chi2, rtol=1e-6)
    for row, best in zip(table, whole, strict=True):
        assert [row[name] for name in ("dof", "converged")] == [best.dof, best.converged]
        assert row["established"] == ("not established" not in str(best))
        assert_allclose([row["chi2"], row["sum"]], [best.chi2, best.observables["sum"]], rtol=1e-6)
    searched = [best.search is not None for best in whole]
    assert any(searched)
    assert not all(searched)


def test_an_entry_depends_on_no_neighbour(whole, monkeypatch):
    order = [6, 2, 5]
    expected = without_index(whole.to_table()).take(order)
    chosen = {name: x[order] for name, x in OVER.items()}
    assert without_index(fits(over=chosen).to_table()).equals(expected)
    monkeypatch.setattr(fitting, "STARTS_A_CORE", 1)
    assert without_index(fits(over=chosen).to_table()).equals(expected)


def test_the_searches_of_several_entries_share_a_batch(monkeypatch):
    together = []
    answer = sharing._answer
    monkeypatch.setattr(sharing, "_answer", lambda *x: together.append(len(x[-1])) or answer(*x))
    fits(generations=3)
    assert max(together) > 1


def test_a_result_whose_ends_were_not_kept_is_the_same(whole, monkeypatch):
    monkeypatch.setattr(fitting, "MAX_KEPT_BYTES", 0)
    assert str(fits()[5]) == str(whole[5])


def test_few_starts_are_not_established():
    table = fits(starts=2, generations=0).to_table()
    assert not any(table["established"].to_pylist())
    assert "not established" in repr(fits(starts=2, generations=0))


def test_a_direction_that_only_the_hessian_holds_counts_in_the_table():
    def model(p):
        return {"y": p["k"] * p["x"] ** 2, "z": 0 * p["x"]}

    data = {"y": dj.Gaussian(-1, 1), "z": dj.Gaussian(0, 1)}
    result = dj.fit_each(model, {"x": dj.Uniform(-1, 1)}, data, {"k": [1.0, 0.0]}, starts={"x": 0})
    assert result.to_table()["dof"].to_pylist() == [best.dof for best in result] == [1, 2]


def test_an_entry_of_nan_gets_a_row(whole):
    with pytest.warns(UserWarning, match=r"entries \[2\]"):
        table = fits(over=OVER | {"k": np.where(np.arange(7) == 2, np.nan, OVER["k"])}).to_table()
    row = table.to_pylist()[2]
    assert [row[x] for x in ("chi2", "converged", "established", "failed")] == [np.inf, 0, 0, 12]
    assert table.slice(3).equals(whole.to_table().slice(3))


def test_slices_and_pickles(whole):
    part = pickle.loads(pickle.dumps(whole[:2:-3]))
    assert part.to_table()["index"].to_pylist() == [0, 1]
    assert part.to_table()["k"].to_pylist() == [best.params["k"] for best in part] == [3, 1.5]
    assert whole[-1] is whole[6]
    assert len(whole[7:].to_table()) == 0
    with pytest.raises(IndexError):
        whole[7]


def test_the_users_names_keep_their_columns():
    def model(p):
        return {"failed": p["x"], "chi2": p["established"]}

    data = {"failed": dj.Gaussian(0.5, 1)}
    result = dj.fit_each(model, {"x": dj.Uniform(0, 1)}, data, {"established": [7]}, starts=2)
    (row,) = result.to_table().to_pylist()
    assert (row["established"], row["fit(established)"], row["observable(chi2)"]) == (7, True, 7)
    assert (row["failed"], row["fit(failed)"]) == (pytest.approx(0.5), 0)


def test_the_table_alone_gives_the_warnings_of_a_fit():
    def model(p):
        return dj.lepton_observables(np.eye(3) * [1, 2, 3], p["x"] * jnp.diag(p["masses"]) + 0.01)

    over = {"masses": [[0.01, 0.02, 0.05, 1e20], [0.01, 0.02, 0.05, 1]]}
    data = {"pmns_theta12": dj.Gaussian(33, 1)}
    with pytest.warns(UserWarning, match="degrees"), pytest.warns(UserWarning, match="sterile"):
        dj.fit_each(model, {"x": dj.Uniform(1, 2)}, data, over, starts=2)


def test_an_optax_optimiser_gets_each_entry():
    def model(p):
        return {"y": p["x"] * p["k"]}

    space, data = {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}
    result = dj.fit_each(model, space, data, {"k": [2, 3]}, starts=2, optimizer=optax.lbfgs())
    assert_allclose(result.to_table()["x"], [3, 2], rtol=1e-5)


def test_a_texture_has_its_own_parameters_in_its_result():
    """tr M, |M_12| and Im(M_01 M_12 M_20) do not change with the phases of the fields."""

    def model(p):
        m = p["m"]
        return {"trace": jnp.trace(m).real, "loop": (m[0, 1] * m[1, 2] * m[2, 0]).imag}

    found = dj.textures({"m": "hermitian"}, zeros=2, size=dj.Uniform(0.5, 2))
    data = {"trace": dj.Gaussian(-1.5, 0.1), "loop": dj.Gaussian(1, 0.1)}
    result = dj.fit_each(model, {}, data, found, starts=32)
    table = result.to_table()
    assert_allclose(table["chi2"], np.where(found.phases > 0, 0, 100), atol=1e-6)
    assert table["m"].to_pylist() == [repr(texture["m"]) for texture in found]
    for number in (found.phases.argmin(), found.phases.argmax()):
        best = result[number]
        assert ((best.params["m"] != 0) == found.masks["m"][number]).all()
        assert len(best.phases) == found.phases[number]
        assert_allclose(dj.Dataset(data).chi2(model(best.params)), best.chi2, atol=1e-9)
        assert table["dof"][number].as_py() == best.dof
    assert without_index(dj.fit_each(model, {}, data, found[-1:], starts=32).to_table()).equals(
        without_index(table).slice(len(found) - 1)
    )
    with pytest.raises(TypeError, match="must be a number"):
        dj.fit_each(model, {}, data, found, starts=best.params)
