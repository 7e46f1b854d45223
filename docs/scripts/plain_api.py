"""A Griffe extension that keeps the API page plain."""

import re
from dataclasses import MISSING
from typing import Any

import griffe

_SEVERAL_NAMES = re.compile(r"^    \w+(?:, \w+)+:", re.MULTILINE)


class PlainApi(griffe.Extension):
    def on_instance(self, *, node: Any, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:  # in an entry for several names, Griffe takes the second for a type
            obj.docstring.value = _SEVERAL_NAMES.sub(
                lambda found: found[0].replace(", ", ",\N{NO-BREAK SPACE}"), obj.docstring.value
            )
        if isinstance(obj, griffe.Function):
            fields = getattr(node.parent.obj, "__dataclass_fields__", {})
            for parameter in obj.parameters:
                parameter.annotation = None  # with its bounds, a key's type takes several lines
                field = fields.get(parameter.name) if obj.name == "__init__" else None
                if field and field.default_factory is not MISSING:
                    parameter.default = f"{field.default_factory.__name__}()"
