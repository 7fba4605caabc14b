"""From the cells of a table, with its labels and totals, to a matrix."""
