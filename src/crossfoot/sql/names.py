"""The warehouse's own columns. A variable's name cannot start with #, so none can clash with these."""

ID, FILE, ROW = "#id", "#file", "#row"
NUMBER = "#number"  # of a record among those of all its source's files, from 1


def unread(variable: str) -> str:
    """While a table is being checked: the text of each value that is not of its variable's type."""
    return f"#unread:{variable}"
