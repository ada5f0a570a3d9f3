"""Models to and from files, and the catalogue of built-in models."""
