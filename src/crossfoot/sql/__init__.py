"""The warehouse: its SQL, its migrations, and the thin layer that runs them."""
