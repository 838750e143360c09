"""The text of a value from a format that has types: a workbook's cell or a JSON field."""

from planner.book.attributes import SEPARATOR
from planner.files.formats.text import tidy


def text_of(value: object, *, number: bool = False) -> str:
    """56.0 is `56`, and a list is `a|b`. `number` says that the column is read as numbers."""
    if isinstance(value, str):
        return tidy(value)
    if value is None:
        return ""
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # An exponent marks it as a true number: unlike the text 1.125, it cannot mean 1125.
        return f"{value}e0" if number and "e" not in str(value) and value == value else str(value)
    if isinstance(value, list):
        return SEPARATOR.join(filter(None, map(text_of, value)))
    return str(value).lower() if isinstance(value, bool) else str(value)
