"""A Griffe extension for the API reference: a short docstring's doctest needs no heading."""

import re
from typing import Any

import griffe


class DoctestSections(griffe.Extension):
    """Markdown would read `>>>` as three nested quotations, so such lines become code blocks."""

    def on_instance(self, *, obj: griffe.Object, **details: Any) -> None:
        if obj.docstring and "Examples\n---" not in obj.docstring.value:
            obj.docstring.value = re.sub(
                r"^>>> .*(?:\n.+)*",
                "```pycon\n\\g<0>\n```",
                obj.docstring.value,
                flags=re.MULTILINE,
            )
