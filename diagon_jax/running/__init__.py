"""Renormalisation-group running of Yukawa matrices; docs/running.md has the conventions."""
