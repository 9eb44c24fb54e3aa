"""Estimators with a design of their own, which use no weights."""
