"""Objectives that are formulas of the outputs, with and without the formula."""
