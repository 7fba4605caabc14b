"""A100s that are not there, for XLA to compile for. It needs JAX's CUDA plug-in."""

import jax
from jax.experimental.topologies import get_topology_desc

BANDWIDTH = 1555e9  # bytes a second, for the 40 GB model
DEVICE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "memory_bandwidth": int(BANDWIDTH),
    "device_memory_size": 40 * 2**30,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


def a100s(count=1):
    fields = " ".join(f"{name}: {value}" for name, value in DEVICE.items())
    fields += " cuda_compute_capability { major: 8 }"
    config = f'platform_name: "CUDA" dnn_version_info {{ major: 9 }} gpu_device_info {{ {fields} }}'
    jax.devices()
    return get_topology_desc(platform="cuda", topology=f"1x1x{count}", target_config=config).devices
