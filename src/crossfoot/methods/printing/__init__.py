"""Figures as they are printed: in multiples of some unit, and still adding up."""
