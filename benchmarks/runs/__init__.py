"""Whole runs, a known context and related results, each beside the study that lacks it."""
