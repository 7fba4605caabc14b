"""Sizes that the decompositions and the readers agree on."""

MAX_SIZE = 512
