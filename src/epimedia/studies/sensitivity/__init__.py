"""Which values matter to a measure, and by how much."""
