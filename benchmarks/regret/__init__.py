"""How close each method gets to the best risk, for a number of simulator runs."""
