"""Spaces in which some parameters exist only for some options, searched through Optuna."""
