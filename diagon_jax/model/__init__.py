"""Parameters, measurements and a checked model. It sees only dicts."""
