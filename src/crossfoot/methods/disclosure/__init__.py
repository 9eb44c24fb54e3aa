"""Which cells would reveal a respondent, which others cover them, and what a reader can still work out."""
