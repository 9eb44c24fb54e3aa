"""Which cells would reveal a respondent, which others cover them, and the proof that they are safe."""
