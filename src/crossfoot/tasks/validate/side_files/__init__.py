"""The small files beside the census: controls, the coverage survey, corrections and joint probabilities."""
