"""A scan of the four-zero quark texture that spreads over the tasks of a SLURM job.

python examples/cluster_scan.py FOLDER POINTS
"""

import os
import sys

import jax

if int(os.environ.get("SLURM_NTASKS", "1")) > 1:
    jax.distributed.initialize()  # before anything else uses JAX; it reads SLURM's variables
    jax.devices()  # the tasks meet here, before any can fall behind

from four_zero import DATA, SPACE, predict

import diagon_jax as dj

if __name__ == "__main__":
    loose = DATA.with_error_floor(0.3)
    rows = dj.scan(predict, SPACE, loose, points=float(sys.argv[2]), best=1000, out=sys.argv[1])
    if jax.process_index() == 0:
        print(rows)
