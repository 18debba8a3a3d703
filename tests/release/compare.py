"""What a program that was written against a release would find missing or changed today."""

import re
from collections import defaultdict

# Their keys count what happened to go wrong in one run, and are not part of any answer's form.
COUNTERS = {"dropped"}
_UPPER_BOUNDS = ("maximum", "maxLength", "maxItems")
_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")


def _kind(value):
    if isinstance(value, int | float) and not isinstance(value, bool):
        return "number"
    return type(value).__name__


def _collect(value, path, kinds):
    kinds[path].add(_kind(value))
    if isinstance(value, list):
        for item in value:
            _collect(item, f"{path}[]", kinds)
    elif isinstance(value, dict) and path.rpartition(".")[2] not in COUNTERS:
        for key, item in value.items():
            name = "ID" if re.fullmatch(r"[0-9a-f]{32}", key) else key
            _collect(item, f"{path}.{name}", kinds)


def lost_keys(then, now):
    """Each key of the released answers that is gone, or holds another kind of value."""
    before, after = defaultdict(set), defaultdict(set)
    _collect(then, "", before)
    _collect(now, "", after)
    lost = []
    for path, kinds in before.items():
        # A list of plain values, such as the names that have confirmed so far, may still be empty.
        may_be_empty = path.endswith("[]") and "dict" not in kinds and path not in after
        if not may_be_empty and not kinds <= after.get(path, set()):
            lost.append(f"{path}: was {sorted(kinds)}, is {sorted(after.get(path, ()))}")
    return lost


def changed_values(then, now, path=""):
    """Each value that differs. Objects may have gained keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from changed_values(value, now[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, (old, new) in enumerate(zip(then, now, strict=True)):
            yield from changed_values(old, new, f"{path}[{index}]")
    elif then != now:
        yield f"{path}: was {then!r}, is {now!r}"


def _resolved(schema, document):
    while "$ref" in schema:
        target = document
        for part in schema["$ref"].split("/")[1:]:
            target = target[part]
        schema = target | {key: value for key, value in schema.items() if key != "$ref"}
    return schema


def narrowings(then, now, documents, path):
    """Each way in which the JSON Schema `now` refuses what `then` took. References lead into `documents`."""
    then, now = _resolved(then, documents[0]), _resolved(now, documents[1])
    if "default" in then and then["default"] != now.get("default"):
        yield f"{path} has another default"
    if "anyOf" in then or "anyOf" in now:
        for old in then.get("anyOf", [then]):
            old = {key: value for key, value in old.items() if key != "default"}
            if all(any(narrowings(old, new, documents, path)) for new in now.get("anyOf", [now])):
                yield f"{path} no longer takes {old}"
        return
    if "type" in now and then.get("type") != now["type"]:
        yield f"{path} has another type"
    if "enum" in now and ("enum" not in then or any(one not in now["enum"] for one in then["enum"])):
        yield f"{path} has lost a choice"
    tighter = [name for name in _UPPER_BOUNDS if now.get(name, 1e300) < then.get(name, 1e300)]
    tighter += [name for name in _LOWER_BOUNDS if now.get(name, -1e300) > then.get(name, -1e300)]
    yield from (f"{path} has a tighter {name}" for name in tighter)
    yield from _field_narrowings(then, now, documents, path)


def _field_narrowings(then, now, documents, path):
    for name in set(now.get("required", ())) - set(then.get("required", ())):
        yield f"{path}.{name} is now required"
    for name, field in then.get("properties", {}).items():
        if name in now.get("properties", {}):
            yield from narrowings(field, now["properties"][name], documents, f"{path}.{name}")
        else:
            yield f"{path}.{name} is gone"
    for inner in ("items", "additionalProperties"):
        if isinstance(then.get(inner), dict) and isinstance(now.get(inner), dict):
            yield from narrowings(then[inner], now[inner], documents, f"{path}[]")
