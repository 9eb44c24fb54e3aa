"""Text in a CSV file that a spreadsheet will not take for a formula."""

import re

_FORMULA = re.compile(r"'*\s*(?:[=@]|[-+](?![\d.,]*$))|[\t\r]")


def harmless(text: str) -> str:
    """The text, behind an apostrophe if it could start a formula. A signed number stays as it is."""
    return f"'{text}" if _FORMULA.match(text) else text


def restored(text: str) -> str:
    """The text as it was before `harmless`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text
