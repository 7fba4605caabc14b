"""The formulas of the derivatives, in plain JAX. ../autodiff.py makes them JAX's rules."""
