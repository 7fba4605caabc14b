"""A translated kernel, compiled with the host's C compiler and ready to launch."""

import ctypes
import os
import subprocess
from pathlib import Path

import numpy as np

from ptx.translation import Statement, Translation

SOURCES = Path(__file__).parent
EXIT = -1
FAULTS = ("out_of_bounds", "misaligned", "race", "divergent_barrier")
CAPACITY = 2**16  # of warp.c, in registers and in bytes of each kind of memory


def basic_blocks(items):
    """Lists of statements that are entered only at the top, and the block of each label."""
    blocks = [[]]
    labels = {"": EXIT}
    for item in items:
        if isinstance(item, Statement):
            blocks[-1].append(item)
        ends_block = isinstance(item, str) or item.target is not None or item.is_barrier
        if ends_block and blocks[-1]:
            blocks.append([])
        if isinstance(item, str):
            labels[item] = len(blocks) - 1
    blocks[-1].append(Statement("JUMP;", "", falls_through=False))
    return blocks, labels


def immediate_post_dominators(successors):
    """For each block, the nearest one that every path from it to the exit passes through.

    The sets of post-dominators, as bits, are the fixed point of intersecting the successors' sets.
    """
    count = len(successors)
    everything = (1 << count) - 1
    sets = [everything] * count
    before = None
    while sets != before:
        before = list(sets)
        for block in reversed(range(count)):
            common = everything
            for other in successors[block]:
                common &= 0 if other == EXIT else sets[other]
            sets[block] = common | 1 << block
    owners = {members: block for block, members in enumerate(sets)}
    return [owners.get(members & ~(1 << block), EXIT) for block, members in enumerate(sets)]


def c_source(translation):
    blocks, labels = basic_blocks(translation.items)
    lines = ['#include "runtime.h"']
    successors = []
    for number, block in enumerate(blocks):
        last = block[-1]
        jumps = [] if last.target is None else [labels[last.target]]
        successors.append(jumps + [number + 1] * last.falls_through)
        body = "\n".join(statement.c for statement in block)
        if jumps:
            body = body.replace("JUMP", f"return {jumps[0]}")
        lines.append(f"static int block{number}(Register* r) {{\n{body}\nreturn {number + 1}; }}")
    tables = {
        "int (*const basic_blocks[])(Register*)": [f"block{i}" for i in range(len(blocks))],
        "const int joins[]": immediate_post_dominators(successors),
        "const int ends_in_barrier[]": [int(block[-1].is_barrier) for block in blocks],
    }
    lines += [f"{name} = {{{','.join(map(str, values))}}};" for name, values in tables.items()]
    sizes = {
        "register_count": len(translation.registers),
        "shared_size": translation.sizes["shared"],
        "local_size": translation.sizes["local"],
    }
    assert max(sizes.values()) <= CAPACITY
    return "\n".join(lines + [f"const int {name} = {size};" for name, size in sizes.items()])


class Machine:
    """`folder` must be empty, and keeps the compiled library."""

    def __init__(self, ptx, folder):
        (folder / "kernel.c").write_text(c_source(Translation(ptx)))
        compiler = [os.environ.get("CC", "cc"), "-w", "-fPIC", "-I", SOURCES]
        compiler += ["-ffp-contract=off", "-fwrapv", "-fno-strict-aliasing"]
        subprocess.run([*compiler, "-O2", "-c", SOURCES / "warp.c"], cwd=folder, check=True)
        linking = ["-shared", "-Wl,-Bsymbolic", "warp.o", "-lm", "-o", "kernel.so"]
        subprocess.run([*compiler, "-O0", "kernel.c", *linking], cwd=folder, check=True)
        self._library = ctypes.CDLL(str(folder / "kernel.so"))

    def _variable(self, name, dtype, count=1):
        memory = ctypes.c_char * (np.dtype(dtype).itemsize * count)
        return np.frombuffer(memory.in_dll(self._library, name), dtype)

    def launch(self, parameters, grid, arrays, contraction, fill):
        """Returns the faults that occurred, with their counts.

        Args:
            parameters: the kernel's arguments, as bytes.
            grid: the number of blocks.
            arrays: all that the kernel may touch. It may write only to the writeable ones.
            contraction: 0 rounds each plain product before a plain sum. 1 and 2 fuse every such
                pair, as ptxas may, and prefer the first or the second of two products.
            fill: the byte that registers, shared and local memory begin with.
        """
        regions = [(x.ctypes.data, x.ctypes.data + x.nbytes, x.flags.writeable) for x in arrays]
        self._variable("parameters", "u1", len(parameters))[:] = list(parameters)
        self._variable("regions", "u8", 3 * len(arrays))[:] = np.ravel(regions)
        self._variable("region_count", "i4")[:] = len(arrays)
        self._variable("contraction", "i4")[:] = contraction
        counts = self._variable("faults", "u8", len(FAULTS))
        counts[:] = 0
        self._library.launch(grid, fill)
        return {name: count for name, count in zip(FAULTS, counts.tolist(), strict=True) if count}
