"""Solving models: an expression compiler, a compiled kernel, and batches of runs."""
