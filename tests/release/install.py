"""Installs each released commit from git history into an environment of its own, for the tests beside this.

`make test` runs it. It needs the internet once, and does nothing in a copy that has no git history.
"""

import io
import shutil
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Add each new release here. None is ever taken out.
COMMITS = ["48dc946"]
EXTRAS = "apprise,response,seismic,sos"


@dataclass(frozen=True)
class Release:
    commit: str

    @property
    def folder(self):
        return Path(sys.prefix, "releases", self.commit)

    @property
    def source(self):
        return self.folder / "source"

    @property
    def python(self):
        return self.folder / "env/bin/python"

    @property
    def mark(self):
        """Written last, so that an installation that was cut short is made again."""
        return self.folder / "installed"

    def install(self):
        archive = subprocess.run(["git", "archive", self.commit], cwd=ROOT, capture_output=True)
        if archive.returncode:
            print(f"The commit {self.commit} is not in this copy's history, so its tests cannot run.")
            return
        shutil.rmtree(self.folder, ignore_errors=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            # Debian 12's Python has no filters, and later ones warn when none is set.
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(self.source)
        uv = [Path(sys.executable).with_name("uv"), "--quiet"]
        subprocess.run([*uv, "venv", "--python", sys.executable, self.folder / "env"], check=True)
        # From its own folder, where uv finds that release's overrides and pins.
        install = [*uv, "pip", "install", "--python", self.python, "-c", "constraints.txt", f".[{EXTRAS}]"]
        subprocess.run(install, cwd=self.source, check=True)
        self.mark.touch()


RELEASES = [Release(commit) for commit in COMMITS]

if __name__ == "__main__":
    for release in RELEASES:
        if not release.mark.exists():
            release.install()
