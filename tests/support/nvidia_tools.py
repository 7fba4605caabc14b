"""NVIDIA's tools, which need no GPU. DIAGON_JAX_REQUIRE_CUDA=1 makes a missing one an error."""

import importlib.util
import os

import pytest

from diagon_jax.linalg.cuda import nvrtc


def require(is_present, what):
    if not is_present and not os.environ.get("DIAGON_JAX_REQUIRE_CUDA"):
        pytest.skip(f"{what} is not installed")
    assert is_present, what


def require_plugin():
    plugins = [importlib.util.find_spec(f"jax_cuda{major}_plugin") for major in (12, 13)]
    require(any(plugins), "JAX's CUDA plug-in")


def require_nvrtc():
    try:
        nvrtc.version()
    except nvrtc.Unavailable:
        require(False, "NVRTC")
