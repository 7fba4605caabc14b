"""The sizes that all parts of a fit share: levels of chi^2, budgets of steps, and rounding."""

# Differences of chi^2. All of them are absolute, so a constant in chi^2 changes none.
CONVERGED = 1e-6  # what the optimiser may leave at a smooth minimum
NEGLIGIBLE = 1e-3  # what it may leave at any other
NOTABLE = 0.1  # a smaller difference changes no conclusion
ONE_SIGMA = 1.0
THREE_SIGMA = 9.0
FIVE_SIGMA = 25.0  # a point that lies further above the best is excluded
HOPELESS = 100.0  # and one that lies this far above it leads to nothing of interest

SAME_SIGMAS = 0.1  # two points are the same if they lie within this share of their errors

# Steps of the optimiser.
FEW_STEPS = 64  # for a start that is near its minimum
MANY_STEPS = 200  # for one that is not
DEFAULT_STEPS = 500  # for one that must not stop short

# As shares of a number in double precision.
ROUNDING = 1e-14  # what a few operations may lose
NOISE = 1e-13  # what a whole model may lose
