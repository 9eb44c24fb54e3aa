"""Finding the fields at fault in a record, and filling them and the missing ones."""
