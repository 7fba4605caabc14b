"""What is done with a traced function: copying, slicing, fingerprinting and compiling it."""
