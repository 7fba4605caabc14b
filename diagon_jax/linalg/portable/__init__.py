"""The portable back end: the algorithm of native/cpu/kernel.cc in plain JAX."""
