"""The kinds of measurement, each of which turns predictions into pulls."""
