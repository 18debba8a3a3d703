import pytest

from tests.release.install import RELEASES
from tests.support.machine import need


@pytest.fixture(params=RELEASES, ids=lambda release: release.commit)
def release(request):
    need(request.param.mark.exists(), "needs the released version, which `make test` installs from git")
    return request.param


@pytest.fixture
def released(release):
    """The command line that runs the released `tocsin`."""
    return [str(release.python.with_name("tocsin"))]
