"""The kinds of parameter, and the map from the unit cube to a dict of them."""
