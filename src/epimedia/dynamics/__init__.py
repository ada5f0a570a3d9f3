"""What the equations say without being run: equilibria, their stability, and R0."""
