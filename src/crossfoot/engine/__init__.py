"""Runs whatever stages it is handed, and only those whose reads have changed. It names none of them."""
