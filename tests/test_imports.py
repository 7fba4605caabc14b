from processes import run_python


def test_slow_libraries_are_loaded_only_when_they_are_used():
    printed = run_python(
        """
        import sys
        import diagon_jax as dj

        def loaded():
            return [name for name in ("matplotlib", "optax", "pyarrow") if name in sys.modules]

        space = {"x": dj.Uniform(0, 1)}
        best = dj.fit(dict, space, {"x": dj.Gaussian(0.5, 0.1)}, starts=1)
        print(loaded(), end=" ")
        best.to_table()
        print(loaded())
        """
    )
    assert printed.strip() == "[] ['pyarrow']"
