"""The design, and the sampling variance that follows from it and from the weighting."""
