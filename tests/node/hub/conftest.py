import pytest

from firmware_sim._cluster import Cluster
from tests.support.phone import venue


@pytest.fixture(scope="module")
def ana(tmp_path_factory):
    """One node with a hub and the zone `hall`, shared by a module's tests."""
    with Cluster(tmp_path_factory.mktemp("hub")) as cluster:
        (node,) = venue(cluster, "Ana")
        yield node
        assert "Traceback" not in node.log.read_text(), node.log.read_text()
