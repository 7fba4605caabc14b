"""What evaluates a traced model, and runs the optimiser's steps, for many points at a time."""
