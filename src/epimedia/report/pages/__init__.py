"""Results as self-contained HTML pages, and as tables and formulas in a notebook."""
