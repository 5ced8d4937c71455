"""A JSON Schema as lines. They go by path, so a struct may be renamed or moved without a change."""

import json
import re


def describe(path, schema, root, is_input=False):
    """The type at `path`, and all below it. What users write also has defaults and fields that it needs."""
    forms = list(_alternatives(schema, root))
    kinds = sorted({kind for form in forms for kind in _types(form)})
    has_default = is_input and isinstance(schema.get("default"), str | int | float)
    default = f" = {json.dumps(schema['default'])}" if has_default else ""
    yield f"{path}: {' | '.join(kinds) or 'any'}{default}"
    for form in forms:
        yield from (f"{path} can be {json.dumps(value)}" for value in form.get("enum", ()))
        if is_input and "properties" in form:
            yield f"{path} needs {', '.join(sorted(form.get('required', ()))) or 'nothing'}"
        for step, child in _children(form):
            yield from describe(path + step, child, root, is_input)


def _alternatives(schema, root):
    if "$ref" in schema:
        target = root
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        yield from _alternatives(target, root)
    elif "anyOf" in schema:
        for each in schema["anyOf"]:
            yield from _alternatives(each, root)
    elif "allOf" in schema:
        yield _merged(schema, root)
    else:
        yield schema


def _merged(schema, root):
    """A block of the chart takes those of its base's fields that its own patterns let through."""
    (base,) = (form for each in schema["allOf"] for form in _alternatives(each, root))
    allowed = "|".join(schema.get("patternProperties", ()))
    fields = {name: field for name, field in base["properties"].items() if re.search(allowed, name)}
    return base | {"properties": fields | schema.get("properties", {})}


def _types(form):
    if "enum" in form:
        return ["enum"]
    kind = form.get("format") or form.get("contentEncoding") or form.get("type", [])
    return [kind] if isinstance(kind, str) else kind


def _children(form):
    yield from ((f".{name}", field) for name, field in form.get("properties", {}).items())
    if isinstance(values := form.get("additionalProperties"), dict):
        yield ".*", values
    items = form.get("prefixItems") or form.get("items")
    if isinstance(items, list):
        yield from ((f"[{at} {item.get('title', '')}".strip() + "]", item) for at, item in enumerate(items))
    elif items:
        yield "[]", items
