import pytest

from bridges._outputs import queue


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(queue, "FIRST_RETRY_SECONDS", 0.02)
    monkeypatch.setattr(queue, "LAST_RETRY_SECONDS", 0.1)
    monkeypatch.setattr(queue, "REFUSED_RETRY_SECONDS", 0.1)
