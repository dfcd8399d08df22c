"""Trade-offs and tolerances, scored by true risks."""
