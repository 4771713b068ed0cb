"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """`text` without the characters that would control a terminal or reorder a page."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
