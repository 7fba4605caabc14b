"""Tables with a column for each entry and a row for each point, which are batches of matrices."""
