"""Programs and pages that were written against a release's routes keep working."""

from firmware_sim._cluster import Cluster
from tests.release.compare import lost_keys, narrowings
from tests.support.tour import Tour

NOT_JSON_ANSWERS = {"GET /v1/events", "GET /v1/metrics", "GET /v1/openapi.json"}


def requests(document):
    """Each route's fields, as one schema, wherever in the request they go."""
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            # A generated client names its function after the operation's id.
            schema = {"type": "object", "properties": {}, "required": [], "id": operation.get("operationId")}
            if "requestBody" in operation:
                schema |= operation["requestBody"]["content"]["application/json"]["schema"]
            for parameter in operation["parameters"]:
                schema["properties"][parameter["name"]] = parameter["schema"]
                if parameter.get("required"):
                    schema["required"].append(parameter["name"])
            yield f"{method.upper()} {path}", schema


def test_every_route_takes_what_it_took_and_answers_what_it_answered(cluster, released, tmp_path):
    (tmp_path / "then").mkdir()
    with Cluster(tmp_path / "then") as old_cluster:
        then = Tour(old_cluster, released).run()
        old_document = then.ana.api.get("/v1/openapi.json")
    now = Tour(cluster).run()
    new_document = now.ana.api.get("/v1/openapi.json")

    old, new = dict(requests(old_document)), dict(requests(new_document))
    assert old.keys() - then.answers.keys() == NOT_JSON_ANSWERS
    assert [route for route in old if old[route]["id"] not in (None, new[route]["id"])] == []
    documents = (old_document, new_document)
    assert [fault for route in old for fault in narrowings(old[route], new[route], documents, route)] == []
    assert lost_keys(then.answers, now.answers) == []
