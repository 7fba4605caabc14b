"""Minimising chi^2 from many starts, and reporting the outcome."""
