"""The stages: each reads from the warehouse, calls a method, and writes back. `stages` declares them."""
