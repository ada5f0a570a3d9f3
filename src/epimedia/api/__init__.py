"""The public functions and results: computed below, and shown by `report`."""
