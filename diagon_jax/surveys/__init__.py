"""Surveys: one model, fitted or scanned for each of many textures or sets of constants."""
