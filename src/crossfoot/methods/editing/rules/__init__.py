"""Rules as clauses, and what they imply."""
