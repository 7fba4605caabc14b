"""Evaluating a model on very many points."""
