"""What the end points say: the distinct minima, the errors, and where those mislead."""
