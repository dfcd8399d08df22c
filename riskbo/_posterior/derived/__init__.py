"""Posteriors made of others: cliffs, tolerances, formulas, several objectives."""
