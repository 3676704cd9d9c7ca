"""How `Metadata.record` is told from other texts, where a format has no named place for it."""

import re
from collections.abc import Sequence
from urllib.parse import quote, unquote

KEY = "imgrecon"
"""The name of its place, where a format has names."""
MARK = "imgrecon record: "
_FIRST_CARD = re.compile(r"imgrecon record of (\d+) characters: ")
# What formats strip or cannot hold, and what would be taken for its escape.
_UNSAFE = re.compile(r"[^ -~]|%(?=[0-9A-Fa-f]{2})| \Z")


def _escaped(record: str) -> str:
    return _UNSAFE.sub(lambda found: quote(found[0], safe=""), record)


def as_line(record: str) -> str:
    """One line of printable ASCII."""
    return MARK + _escaped(record)


def from_line(line: str) -> str:
    """The record, or "" if the line is something else."""
    return unquote(line.removeprefix(MARK)) if line.startswith(MARK) else ""


def as_cards(record: str, width: int) -> list[str]:
    """For headers whose lines have a fixed width."""
    text = _escaped(record)
    text = text and f"imgrecon record of {len(text)} characters: {text}"
    return [text[at : at + width] for at in range(0, len(text), width)]


def from_cards(cards: Sequence[str], width: int) -> tuple[str, range]:
    """The record, and which of the cards hold it."""
    for first, card in enumerate(cards):
        if found := _FIRST_CARD.match(card):
            length = found.end() + int(found[1])
            text = "".join(card.ljust(width) for card in cards[first:])
            if length <= len(text):
                stop = first + (length + width - 1) // width
                return unquote(text[found.end() : length]), range(first, stop)
    return "", range(0)
