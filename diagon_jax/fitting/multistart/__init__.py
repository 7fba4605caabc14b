"""From many starting points to their minima, and the search that goes on from the best."""
