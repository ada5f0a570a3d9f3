"""Following a curve of solutions, whatever they are solutions of."""
