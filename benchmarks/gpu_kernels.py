"""What NVRTC, ptxas and XLA make of the CUDA kernel for an A100. It needs no GPU, and runs nothing.

pip install ".[cuda12]"
JAX_PLATFORMS=cpu python benchmarks/gpu_kernels.py
"""

import os
import re
import tempfile
import time

import jax
import numpy as np
from absent_gpu import a100s
from timing import header, row

from diagon_jax.linalg import primitive, reference_cases
from diagon_jax.linalg.cuda import compiler
from diagon_jax.linalg.kinds import Kind, Mode, Task
from diagon_jax.linalg.lowering import Backend

BATCH = 2**20
COUNTS = (r"Used (\d+) reg", r"(\d+) bytes smem", r"(\d+) bytes stack", r"(\d+) bytes spill st")


def report(task, sharding):
    began = time.perf_counter()
    log = compiler.compile_task(task, 80, "--ptxas-options=-v").log
    nvrtc = time.perf_counter() - began
    compiler.program(task, None)
    operands = [
        jax.ShapeDtypeStruct((BATCH, *x.shape[1:]), x.dtype, sharding=sharding)
        for x in reference_cases.case(task).operands
    ]
    options = {"kind": task.kind, "backend": Backend("native", 0), "freeze": True}
    began = time.perf_counter()
    program = (
        jax.jit(lambda *x: primitive.CALLS[task.mode].bind(*x, **options))
        .lower(*operands)
        .compile()
    )
    xla = time.perf_counter() - began
    memory = program.memory_analysis()
    text = program.as_text()
    row(
        f"{task.kind.name} {task.mode.name}".lower(),
        task.n,
        text.count("custom_call_target=") + text.count(" fusion("),
        f"{(memory.argument_size_in_bytes + memory.output_size_in_bytes) // BATCH:,}",
        memory.temp_size_in_bytes // BATCH,
        *(f"{int(re.search(pattern, log)[1]):,}" for pattern in COUNTS),
        f"{nvrtc:.1f} + {xla:.1f}",
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    sharding = jax.sharding.make_single_device_sharding(a100s()[0])
    header(
        "complex128; bytes are for one matrix, but shared memory is for a block of 32",
        *("Task", "n", "Launches", "Bytes moved", "Scratch", "Registers", "Shared", "Local"),
        *("Spilled", "NVRTC + XLA (s)"),
    )
    tasks = [(Mode.DECOMPOSE, Kind.BIUNITARY, n) for n in (2, 3, 4, 6, 9, 16)]
    tasks += [(Mode.DECOMPOSE, Kind.TAKAGI, n) for n in (3, 9)]
    tasks += [(mode, Kind.BIUNITARY, n) for mode in (Mode.FORWARD, Mode.TRANSPOSED) for n in (3, 9)]
    with tempfile.TemporaryDirectory() as os.environ["DIAGON_JAX_CACHE"]:
        for task in tasks:
            report(Task(*task, np.dtype(complex)), sharding)
