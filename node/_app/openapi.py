"""The HTTP API as an OpenAPI document, made from the route table so that it cannot fall behind."""

import inspect
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, get_origin, get_type_hints

import msgspec

if TYPE_CHECKING:
    from node._app.routes import Route

_REFUSAL = {"type": "object", "properties": {"error": {"type": "string"}}, "required": ["error"]}
_CURSOR = {"name": "after", "in": "query", "schema": {"type": "integer", "minimum": 0}}
# The routes that are not one operation with one JSON answer.
_OTHERS = {
    "/v1/events": ("Follow the journal", "text/event-stream", [_CURSOR]),
    "/v1/metrics": ("Prometheus metrics", "text/plain", []),
    "/v1/openapi.json": ("This document", "application/json", []),
}


def _responses(media: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {
        "200": {
            "description": "Done. What a POST changed is on disk.",
            "content": {media: {"schema": schema}},
        },
        "default": {"description": "Refused.", "content": {"application/json": {"schema": _REFUSAL}}},
    }


def _operation(route: "Route", shape: dict[str, Any]) -> dict[str, Any]:
    in_path, required = re.findall(r"{(\w+)}", route.path), shape.get("required", [])
    fields = {name: field for name, field in shape["properties"].items() if name not in in_path}
    named = shape["properties"] if route.method == "GET" else in_path
    listing = get_origin(get_type_hints(route.operation)["return"]) is list
    answer = {"type": "array", "items": {"type": "object"}} if listing else {"type": "object"}
    operation = {
        "operationId": route.operation.__name__,
        "summary": route.operation.__name__.replace("_", " ").capitalize(),
        "description": inspect.getdoc(route.operation) or "",
        "tags": [route.path.split("/")[2]],
        "parameters": [
            {
                "name": name,
                "in": "path" if name in in_path else "query",
                "required": name in required,
                "schema": shape["properties"][name],
            }
            for name in named
        ],
        "responses": _responses("application/json", answer),
    }
    if route.method != "GET":
        body = shape | {"properties": fields, "required": [name for name in required if name in fields]}
        operation["requestBody"] = {"content": {"application/json": {"schema": body}}}
    return operation


def document(routes: Sequence["Route"]) -> dict[str, Any]:
    refs, schemas = msgspec.json.schema_components(
        [route.shape for route in routes], ref_template="#/components/schemas/{name}"
    )
    paths: dict[str, dict[str, Any]] = {}
    for route, ref in zip(routes, refs, strict=True):
        shape = schemas[ref["$ref"].rpartition("/")[2]]
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, shape)
    for path, (summary, media, parameters) in _OTHERS.items():
        paths[path] = {
            "get": {"summary": summary, "parameters": parameters, "responses": _responses(media, {})}
        }
    return {
        "openapi": "3.1.0",
        "info": {"title": "Tocsin", "version": version("tocsin")},
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
