"""Results as text, data and figures."""
