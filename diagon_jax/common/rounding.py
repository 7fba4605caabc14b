"""Whole-number arithmetic that Python has no operator for."""


def divide_up(numerator: int, denominator: int) -> int:
    """The quotient, rounded upwards. It is exact for counts of any size."""
    return -(-numerator // denominator)
