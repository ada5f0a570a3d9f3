"""R0 and equilibria at thousands of parameter values at once, in floating point."""
