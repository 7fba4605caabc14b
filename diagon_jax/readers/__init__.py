"""Reads the files of other programs. matrices.py tells their formats apart."""
