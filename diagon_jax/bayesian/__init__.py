"""The posterior of a model and its evidence, by sequential Monte Carlo on its pulls."""
