"""What XLA makes of the portable back end for an A100. It needs no GPU, and times nothing.

    pip install "jax[cuda12]==0.10.2" .
    JAX_PLATFORMS=cpu python benchmarks/gpu_kernels.py

The rate is an estimate: memory bandwidth over the bytes that all kernels read and write.
"""

import math
import re
import time

import jax
from jax.experimental.topologies import get_topology_desc
from timing import header, row

import diagon_jax as dj

BATCH = 2**18  # one slice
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
# What the slowest matrix of a Gaussian batch needs. At n = 3 one more comes before the loop.
SWEEPS = {3: 3, 6: 6, 9: 7}


def a100():
    fields = " ".join(f"{name}: {value}" for name, value in DEVICE.items())
    fields += " cuda_compute_capability { major: 8 }"
    config = f'platform_name: "CUDA" dnn_version_info {{ major: 9 }} gpu_device_info {{ {fields} }}'
    jax.devices()
    return get_topology_desc(platform="cuda", topology="1x1x1", target_config=config).devices[0]


def compile_for(count, n, sharding):
    m = jax.ShapeDtypeStruct((count, n, n), complex, sharding=sharding)
    return jax.jit(dj.diagonalize).lower(m).compile()


def size(signature):
    """Bytes a matrix, for all the array types in a piece of HLO."""
    arrays = re.findall(r"\b(?:pred|[cfsu](\d+))\[([\d,]+)\]", signature)
    return (
        sum(int(bits or 8) / 8 * math.prod(map(int, shape.split(","))) for bits, shape in arrays)
        / BATCH
    )


def traffic(text, n):
    """Kernels in the program, and kernels and bytes of one sweep and of a whole call."""
    blocks = {}
    for block in text.split("\n\n"):
        if found := re.match(r"(ENTRY )?%(\S+) (.*)", block.strip()):
            blocks["main" if found[1] else found[2]] = (found[3], block)
    sweep = []

    def cost(name):
        kernels = moved = 0
        for line in blocks[name][1].splitlines():
            if called := re.search(r" fusion\(.*calls=%([\w.-]+)", line):
                kernels, moved = kernels + 1, moved + size(blocks[called[1]][0])
            elif copy := re.search(r" = (\S+) copy\(", line):
                kernels, moved = kernels + 1, moved + 2 * size(copy[1])
            elif loop := re.search(r"body=%([\w.-]+)", line):
                inner = cost(loop[1])
                known = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
                sweep.extend([] if known else [inner])
                times = int(known[1]) if known else SWEEPS[n]
                kernels, moved = kernels + times * inner[0], moved + times * inner[1]
                if not known:  # the device evaluates the condition too
                    launches, read = cost(re.search(r"condition=%([\w.-]+)", line)[1])
                    kernels, moved = kernels + (times + 1) * launches, moved + (times + 1) * read
        return kernels, moved

    return cost("main"), sweep[0]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    sharding = jax.sharding.SingleDeviceSharding(a100())
    header(
        "`diagonalize` in complex128; bytes are for one matrix",
        "n",
        "Kernels",
        "Launches a slice",
        "Launches a sweep",
        "Bytes a sweep",
        "Bytes a call",
        "Scratch bytes in a slice",
        "Scratch MiB for 2^23",
        "Compile (s)",
        "Estimate (million a second)",
    )
    for n in SWEEPS:
        began = time.perf_counter()
        program = compile_for(BATCH, n, sharding)
        seconds, text = time.perf_counter() - began, program.as_text()
        (launches, moved), (per_sweep, sweep_bytes) = traffic(text, n)
        scratch = program.memory_analysis().temp_size_in_bytes / BATCH
        most = compile_for(2**23, n, sharding).memory_analysis().temp_size_in_bytes / 2**20
        row(
            n,
            text.count(" fusion("),
            launches,
            per_sweep,
            *(f"{x:,.0f}" for x in (sweep_bytes, moved, scratch, most, seconds)),
            f"{BANDWIDTH / moved / 1e6:.3g}",
        )
