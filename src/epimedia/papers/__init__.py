"""The five papers' claims and figures, recomputed with the public API."""
