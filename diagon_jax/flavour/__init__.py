"""Mixing matrices, their parameters, and observables. docs/conventions.md has the physics."""
