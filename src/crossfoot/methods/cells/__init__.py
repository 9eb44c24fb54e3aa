"""The cells of a table: their words, their layout, the values in them, and the sums among them."""
