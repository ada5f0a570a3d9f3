"""The parts of an analysis that are quick enough to follow a slider, by the same methods."""
