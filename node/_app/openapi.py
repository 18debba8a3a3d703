"""The API and the hub as OpenAPI documents, made from their routes so that they cannot fall behind."""

import inspect
import re
from collections.abc import Sequence
from importlib.metadata import version
from types import UnionType
from typing import Any, get_args

import msgspec

from node._core.journal import EntryView
from node._runtime.http import Failure
from node._runtime.route import JSON, Access, Route

Schema = dict[str, Any]

_CURSOR = {"name": "after", "in": "query", "schema": {"type": "integer", "minimum": 0}}
_DOCUMENT = {"type": "object", "required": ["openapi", "info", "paths", "components"]}


def _alternatives(answer_type: Any) -> tuple[Any, ...]:
    """msgspec describes no union of untagged structs, so such a union is taken apart."""
    return get_args(answer_type) if isinstance(answer_type, UnionType) else (answer_type,)


class _Schemas:
    """The JSON Schemas of all the types that some routes use."""

    def __init__(self, routes: Sequence[Route], *others: Any) -> None:
        types = [Failure, *others]
        for route in routes:
            types += [route.request_type, *_alternatives(route.answer_type)]
        refs, self.components = msgspec.json.schema_components(
            types, ref_template="#/components/schemas/{name}"
        )
        self._refs = dict(zip(types, refs, strict=True))

    def reference(self, shape: Any) -> Schema:
        options = [self._refs[one] for one in _alternatives(shape)]
        return options[0] if len(options) == 1 else {"anyOf": options}

    def definition(self, struct: Any) -> Schema:
        name = self._refs[struct]["$ref"].rpartition("/")[2]
        return dict(self.components[name])

    def responses(self, media: Sequence[str], schema: Schema) -> Schema:
        return {
            "200": {
                "description": "Done. What a POST changed is on disk. A stream's schema is of each item.",
                "content": {one: {"schema": schema} for one in media},
            },
            "default": {"description": "Refused.", "content": {JSON: {"schema": self.reference(Failure)}}},
        }


def _operation(route: Route, schemas: _Schemas) -> Schema:
    request = schemas.definition(route.request_type)
    fields = request["properties"]
    required = request.get("required", [])
    in_path = re.findall(r"{(\w+)}", route.path)
    in_address = fields if route.method == "GET" else in_path
    operation = {
        "summary": route.operation.__name__.replace("_", " ").capitalize(),
        "description": inspect.getdoc(route.operation) or "",
        "tags": [route.path.split("/")[2]],
        "parameters": [
            {
                "name": name,
                "in": "path" if name in in_path else "query",
                "required": name in required,
                "schema": fields[name],
            }
            for name in in_address
        ],
        "responses": schemas.responses(route.media, schemas.reference(route.answer_type)),
    }
    if route.method != "GET":
        in_body = {name: field for name, field in fields.items() if name not in in_path}
        body = request | {"properties": in_body, "required": [name for name in required if name in in_body]}
        operation["requestBody"] = {"content": {JSON: {"schema": body}}}
    return operation


def _document(title: str, paths: Schema, schemas: _Schemas, scheme_name: str, scheme: Schema) -> Schema:
    return {
        "openapi": "3.1.0",
        "info": {"title": title, "version": version("tocsin")},
        "security": [{scheme_name: []}],
        "paths": paths,
        "components": {"schemas": schemas.components, "securitySchemes": {scheme_name: scheme}},
    }


def of_api(routes: Sequence[Route]) -> Schema:
    schemas = _Schemas(routes, EntryView)
    paths: Schema = {}
    for route in routes:
        operation = {"operationId": route.operation.__name__} | _operation(route, schemas)
        paths.setdefault(route.path, {})[route.method.lower()] = operation
    # The routes that are not one operation with one answer.
    others: dict[str, tuple[str, list[Schema], str, Schema]] = {
        "/v1/events": ("Follow the journal", [_CURSOR], "text/event-stream", schemas.reference(EntryView)),
        "/v1/metrics": ("Prometheus metrics", [], "text/plain", {"type": "string"}),
        "/v1/openapi.json": ("This document", [], JSON, _DOCUMENT),
        "/v1/hub/openapi.json": ("The same for the hub's routes", [], JSON, _DOCUMENT),
    }
    for path, (summary, parameters, media, schema) in others.items():
        responses = schemas.responses([media], schema)
        paths[path] = {"get": {"summary": summary, "parameters": parameters, "responses": responses}}
    return _document("Tocsin", paths, schemas, "token", {"type": "http", "scheme": "bearer"})


def of_hub(routes: Sequence[Route]) -> Schema:
    schemas = _Schemas(routes)
    paths: Schema = {}
    for route in routes:
        operation = _operation(route, schemas) | {"x-access": route.access.name.lower()}
        if route.access is Access.ANYONE:
            operation["security"] = []
        paths.setdefault(route.path, {})[route.method.lower()] = operation
    # The cookie's name differs from node to node, and OpenAPI can name only one.
    cookie = {
        "type": "apiKey",
        "in": "header",
        "name": "Cookie",
        "description": "As set on joining or signing in.",
    }
    return _document("Tocsin hub", paths, schemas, "session", cookie)
