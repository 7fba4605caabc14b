"""Decompositions of square matrices. Nothing here knows any physics."""
