"""Makes the site's reference show each parameter entry as its docstring writes it.

Griffe, which reads the docstrings, splits an entry such as `a, b : int` in two, and gives both the
default of `a`. It also takes the first of `{"x", "y"}` for a default, and drops what follows them.
"""

import re
from typing import Any

import griffe


class ParametersAsWritten(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        headers = re.findall(
            r"^([\w*]+(?:, [\w*]+)*)(?: : (.+))?$", obj.docstring.value, re.MULTILINE
        )
        for section in obj.docstring.parsed:
            if section.kind is griffe.DocstringSectionKind.parameters:
                descriptions = {each.name: each.description for each in section.value}
                section.value = [
                    griffe.DocstringParameter(names, annotation=kind, description=description)
                    for names, kind in headers
                    if (description := descriptions.get(names.split(",")[0])) is not None
                ]
