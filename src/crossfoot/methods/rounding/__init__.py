"""From calibrated weights to integer ones."""
