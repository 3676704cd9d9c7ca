"""Messages that know which keywords they mention, so that the command can spell them as flags."""

from typing import Any


class Message(str):
    """A text for Python users, with the same text for the command line in `with_flags`.

    Build one by adding `keyword` and plain text, and give it to any exception or notice.

    >>> message = keyword("max_iter") + " is too low; try " + keyword("precision", "double")
    >>> print(message)
    max_iter is too low; try precision='double'
    >>> print(message.with_flags)
    --max-iter is too low; try --precision double
    >>> message.keywords
    ('max_iter', 'precision')
    """

    with_flags: str
    keywords: tuple[str, ...]

    @classmethod
    def of(cls, text: str, with_flags: str, keywords: tuple[str, ...] = ()) -> "Message":
        message = cls(text)
        message.with_flags, message.keywords = with_flags, keywords
        return message

    def __add__(self, other: str) -> "Message":
        return _joined(self, other)

    def __radd__(self, other: str) -> "Message":
        return _joined(other, self)


def keyword(name: str, value: Any = None) -> Message:
    """A keyword, or with a `value` its assignment. True is --name, and False --no-name."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return Message.of(name, flag, (name,))
    if value is False:
        return Message.of(f"{name}=False", "--no-" + flag[2:], (name,))
    return Message.of(f"{name}={value!r}", flag if value is True else f"{flag} {value}", (name,))


def message_of(error: BaseException) -> str:
    """Like `str`, but a `Message` stays one."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


def with_flags(text: str) -> str:
    """Any text, as the command line words it."""
    return text.with_flags if isinstance(text, Message) else text


def _joined(*parts: str) -> Message:
    keywords = tuple(name for part in parts for name in getattr(part, "keywords", ()))
    return Message.of("".join(parts), "".join(map(with_flags, parts)), keywords)
