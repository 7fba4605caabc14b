"""From the parameter of a test to the back end that it asks for."""

import os

import jax
import pytest

from diagon_jax.linalg import native


def require_native():
    """Skip the test if there is no kernel, and return the instruction sets that it can use."""
    library = native.load()
    if library.problem and not os.environ.get("DIAGON_JAX_REQUIRE_NATIVE"):
        pytest.skip(library.problem)
    assert library.problem is None
    return library.instruction_sets


def choose_backend(request):
    """Return the value of the option `backend` for this parameter of a fixture."""
    if request.param == "portable":
        return "portable"
    if request.param == "cuda":
        return request.getfixturevalue("cuda")
    require_native()
    # A GPU's kernel ends at n = 16. `./run gpu` makes a fallback for any other reason an error.
    return "native" if jax.default_backend() == "cpu" else "auto"
