"""Finding the kernel, and what it shares with the Python code."""

import ctypes
import itertools
import shutil
import subprocess
from pathlib import Path

import jax
import numpy as np
import pytest
from back_ends import require_native
from processes import run_python

import diagon_jax as dj
from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.linalg import limits, native, primitive, reference_cases
from diagon_jax.linalg.kinds import Kind, Mode, Task
from diagon_jax.linalg.lowering import Backend

SIZES = (1, 2, 3, 7, 16)


@pytest.mark.parametrize("bits", [32, 64])
def test_the_limits_agree(bits):
    require_native()
    limit = native.load().handle.diagon_limit
    limit.restype = ctypes.c_double
    own = limits.limits(np.dtype(f"float{bits}"))
    expected = {name.lower(): x for name, x in vars(limits).items() if name.isupper()}
    expected |= own._asdict() | {"lost": own.lost, "settled": own.settled, "max_size": MAX_SIZE}
    assert {name: limit(name.encode(), bits) for name in expected} == expected


@pytest.mark.parametrize("changed", [False, True])
def test_a_checkout_uses_the_installed_kernel_only_if_the_sources_match(tmp_path, changed):
    require_native()
    installed = Path(tmp_path, "site", "diagon_jax/linalg/native")
    installed.mkdir(parents=True)
    shutil.copy(native.load().handle._name, installed)
    checkout = tmp_path / "checkout/diagon_jax"
    shutil.copytree(dj.__path__[0], checkout, ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    with (checkout / "linalg/native/algorithms/one_sided_jacobi.h").open("a") as source:
        source.write("\n" * changed)
    printed = run_python(
        """
        import sys
        sys.path.append(sys.argv[1])
        # An editable install would take every import to its own sources.
        sys.meta_path[:] = [x for x in sys.meta_path if "editable" not in x.__module__]
        import diagon_jax as dj
        assert "checkout" in dj.__file__
        try:
            print(dj.masses([[-2]], backend="native"))
        except RuntimeError as error:
            print(error)
        """,
        tmp_path / "site",
        cwd=checkout.parent,
    )
    if changed:
        assert "other C++ sources" in printed
        assert "Reinstall" in printed
    else:
        assert printed.strip() == "[2.]"


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_the_known_answers_for_a_trial(dtype):
    """A right kernel passes them with room to spare."""
    require_native()
    kinds = [kind for kind in Kind if kind != Kind.TAKAGI or "c" in dtype]
    for mode, kind, n in itertools.product(Mode, kinds, SIZES):
        case = reference_cases.case(Task(mode, kind, n, np.dtype(dtype)))
        options = {"kind": kind, "backend": Backend("native", 2), "freeze": True}
        error = case.error(primitive.CALLS[mode].bind(*case.operands, **options))
        assert error < reference_cases.ALLOWED / 10, (mode, kind, n)


# A library whose handlers only tell XLA which version of its interface they were built for.
OTHER_VERSION = """
#include "xla/ffi/api/c_api.h"
extern "C" XLA_FFI_Error* diagon_handler(XLA_FFI_CallFrame* frame) {
  auto* extension = reinterpret_cast<XLA_FFI_Metadata_Extension*>(frame->extension_start);
  extension->metadata->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, 0, MINOR};
  return nullptr;
}
extern "C" int diagon_best_isa() { return 0; }
extern "C" XLA_FFI_Error* diagon_cuda_handler(XLA_FFI_CallFrame* frame) {
  return diagon_handler(frame);
}
"""


@pytest.mark.parametrize("minor", [0, 999], ids=["too old", "too new"])
def test_a_kernel_for_another_jaxlib_gives_way_to_the_portable_back_end(tmp_path, minor):
    require_native()
    library = tmp_path / Path(native.load().handle._name).name
    (tmp_path / "other.cc").write_text(OTHER_VERSION)
    flags = ["-shared", "-fPIC", f"-DMINOR={minor}", f"-I{jax.ffi.include_dir()}"]
    subprocess.run(["c++", *flags, tmp_path / "other.cc", "-o", library], check=True)
    printed = run_python(
        """
        import pathlib, sys, warnings
        import diagon_jax as dj
        from diagon_jax.cli import main
        from diagon_jax.common import native_library
        native_library._built = lambda: [pathlib.Path(sys.argv[1])]
        main(["info"])
        with warnings.catch_warnings(record=True, action="always") as caught:
            print(dj.masses([[-2]]), dj.masses([[[3]]]))
        print(len(caught), caught[0].message)
        """,
        library,
    )
    assert "back end         portable" in printed
    assert "[2.] [[3.]]\n1 Using the slower portable back end" in printed
    assert "another version of jaxlib" in printed
