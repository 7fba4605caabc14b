"""Runs small JAX functions on a CPU, for many points at once, without compiling them.

XLA takes some 20 ms to compile each kernel, and a flavour model has hundreds. Here a traced
function becomes an expression graph of scalar operations (interpreter.py and rules/). The graph is
written out as a tape of instructions, and a virtual machine takes each instruction for 32 points at
a time (native/). Whatever has no rule, or is too long, raises `Unsupported`, and goes to XLA.

No library does this job. CasADi's virtual machine, which is the model for ours, takes one point at
a time, and NumExpr takes one expression at a time. Neither could call our kernel on a batch.
benchmarks/tape_peers.py times both. Numba and its like compile, which is the cost to be avoided.
"""
