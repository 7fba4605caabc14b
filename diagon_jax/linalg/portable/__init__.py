"""The portable back end: the algorithm of native/kernel.cc in plain JAX."""
