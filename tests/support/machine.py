"""What a test needs from the machine, and may be skipped for, except in CI."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def need(available, reason):
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def shared_data(path):
    """Other people's files, which are kept beside the project and never in it."""
    need((ROOT.parent / "shared/data").is_dir(), "needs the third-party data in ../shared/data")
    return ROOT.parent / "shared/data" / path


def succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def contents(folder):
    """Each file's bytes. A running node renames files into place, so one that was listed may be gone."""
    found = {}
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            found[path] = path.read_bytes()
    return found
