"""R0, equilibria and eigenvalues of many patches, by sparse numerical methods."""
