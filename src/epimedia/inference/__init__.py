"""Models against data: fits, comparisons, forecasts and their scores."""
