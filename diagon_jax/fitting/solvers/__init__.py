"""One step of an optimiser, for one start, in JAX. Nothing here knows who runs it."""
