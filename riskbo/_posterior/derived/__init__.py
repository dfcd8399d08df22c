"""Posteriors that no one model gives: under tolerances, of a formula, of several objectives."""
