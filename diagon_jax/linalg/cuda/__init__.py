"""Compiles native/gpu/kernel.cu for the task at hand, and tries it before it is used."""
