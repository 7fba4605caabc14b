"""Runs the PTX of a kernel with one warp a block on the host, by translating it to C.

translation.py turns each instruction into a statement, machine.py compiles each basic block to a
function, and warp.c runs 32 lanes through them in lockstep and checks every access.
"""
