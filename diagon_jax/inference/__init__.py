"""Fits and scans. They see a model only as a function from one dict to another."""
