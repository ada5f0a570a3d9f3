"""Questions that combine runs with what the equations say."""
