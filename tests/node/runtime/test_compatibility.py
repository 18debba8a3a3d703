"""Folders written by released versions. Their keys were made for this, and guard nothing."""

import json
import shutil

import pytest

from node._runtime.store import MIGRATIONS
from tests.fixtures.make_home import ALERT, QUERIES
from tests.support.machine import ROOT


def within(then, now):
    """All that was said then is still said. Later versions may add keys, and the journal grows."""
    if isinstance(then, dict):
        return {key: within(value, now[key]) for key, value in then.items()}
    if isinstance(then, list) and then and isinstance(then[0], dict):
        return [within(old, new) for old, new in zip(then, now, strict=False)]
    return now


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_released_folder_opens_whole(cluster, version):
    fixture, node = ROOT / f"tests/fixtures/store-{version}", cluster.make("old")
    shutil.rmtree(node.home.path)
    shutil.copytree(fixture / "home", node.home.path)
    node.start()
    for path, then in json.loads((fixture / "said.json").read_text()).items():
        assert within(then, node.api.get(path, **QUERIES[path])) == then, path
    checked = node.api.post("/v1/log/verify")
    assert (checked["checked"] > 30, checked["bad"]) == (True, [])
    assert not list(node.home.path.glob("store.damaged*"))
    assert node.api.post("/v1/alerts", **ALERT | {"zone": "staff"}, actor="panel")["id"] in node.alerts()
