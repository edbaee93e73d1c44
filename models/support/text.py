"""Users' text, made safe to show."""

import unicodedata

_JOINERS = "\N{ZERO WIDTH JOINER}\N{ZERO WIDTH NON-JOINER}"  # part of the spelling in some scripts


def is_hidden(character: str) -> bool:
    """Whether a character could move the cursor, break a line or reorder the text around it."""
    category = unicodedata.category(character)
    return category in ("Cc", "Cf", "Cs", "Zl", "Zp") and character not in _JOINERS


def printable(text: str) -> str:
    """`text` on one line, with control characters written out as escapes."""
    return "".join(ascii(each)[1:-1] if is_hidden(each) else each for each in text)
