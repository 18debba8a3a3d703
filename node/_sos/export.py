"""`tocsin sos export`: a recording as files that can be checked without Tocsin."""

import json
import shutil
import tempfile
from base64 import b64decode
from collections.abc import Iterator
from datetime import UTC, datetime
from hashlib import file_digest
from pathlib import Path
from typing import Any

import cbor2
from nacl.signing import SigningKey

from consensus._cbor import Malformed
from node._base.errors import Refusal
from node._cli.client import Client
from node._sos import frames, sound
from node._sos.frames import Frame

PAGE_FRAMES = 200


def _pages(node: Client, path: str, actor: str | None) -> Iterator[dict[str, Any]]:
    first = 0
    while True:
        page = node.post(path, actor=actor, first=first, limit=PAGE_FRAMES, export=True)
        page["items"] = [b64decode(raw) for raw in page["items"]]
        yield page
        if len(page["items"]) < PAGE_FRAMES:
            return
        first = frames.read(page["items"][-1]).seq + 1


def _doubts(fix: Frame) -> dict[str, Any]:
    said = {"accuracy": fix.accuracy, "quality": fix.text, "age_seconds": fix.age / 1000}
    return {name: value for name, value in said.items() if value}


def _track(fixes: list[Frame]) -> dict[str, Any]:
    points = [[one.position[1], one.position[0]] for one in fixes if one.position]
    shapes = [
        ({"type": "Point", "coordinates": point}, {"seconds": one.at / 1000} | _doubts(one))
        for one, point in zip(fixes, points, strict=True)
    ]
    line: list[Any] = [({"type": "LineString", "coordinates": points}, {})] if len(points) > 1 else []
    features = [{"type": "Feature", "geometry": shape, "properties": more} for shape, more in line + shapes]
    return {"type": "FeatureCollection", "features": features}


def _holes(numbers: list[int], count: int) -> list[tuple[int, int]]:
    pairs = zip([-1, *numbers], [*numbers, count], strict=True)
    return [(before + 1, after - 1) for before, after in pairs if after - before > 1]


def _write(node: Client, path: str, actor: str | None, folder: Path) -> dict[str, Any]:
    kept: list[Frame] = []
    with (folder / "frames.cbor").open("wb") as stream:
        for page in _pages(node, path, actor):
            for raw in page["items"]:
                try:
                    kept.append(frames.verify(bytes.fromhex(page["device"]), bytes.fromhex(page["id"]), raw))
                except Malformed:
                    raise Refusal(
                        "A frame on this node's disk does not bear the device's signature."
                    ) from None
                cbor2.dump(raw, stream)
    if not kept:
        raise Refusal("None of that recording has reached this node yet.")
    if sounds := [one for one in kept if one.kind == "sound"]:
        sound.write_ogg(folder / "sound.opus", sounds)
    (folder / "track.geojson").write_text(json.dumps(_track([one for one in kept if one.kind == "position"])))
    digests = {}
    for file in sorted(folder.iterdir()):
        with file.open("rb") as content:
            digests[file.name] = file_digest(content, "sha256").hexdigest()
    signing_key, gaps = SigningKey(node.home.seed()), _holes([one.seq for one in kept], page["frames"])
    manifest = {
        **{name: page[name] for name in ("id", "raiser", "device", "time", "seconds", "ended")},
        "frames": len(kept),
        "gaps": gaps,
        "complete": not gaps and page["ended"] is not None,
        "markers": [{"at": one.at, "text": one.text} for one in kept if one.kind == "marker"],
        "sha256": digests,
        "exported": datetime.now(UTC).isoformat(timespec="seconds"),
        "exporter": bytes(signing_key.verify_key).hex(),
    }
    text = json.dumps(manifest, indent=2).encode() + b"\n"
    (folder / "manifest.json").write_bytes(text)
    (folder / "manifest.sig").write_bytes(signing_key.sign(text).signature)
    return manifest


def export(node: Client, path: str, actor: str | None, folder: Path) -> dict[str, Any]:
    """Whole or not at all, and readable only by the user."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise Refusal(f"{folder} is there already; give a new folder with --output.")
    folder.absolute().parent.mkdir(parents=True, exist_ok=True)
    partial = Path(tempfile.mkdtemp(prefix=".sos-", dir=folder.absolute().parent))
    try:
        manifest = _write(node, path, actor, partial)
        partial.replace(folder.absolute())
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return manifest
