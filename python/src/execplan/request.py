"""Turns what a user gives into the text of a request."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from pathlib import Path, PurePosixPath
from typing import Any, TypedDict

from .connection import Document
from .files import Files, absolute, uri

Place = str | os.PathLike[str]
Request = Mapping[str, Any] | Place


class Wish(TypedDict, total=False):
    """A request as keywords."""

    name: str
    image: str
    command: str | Sequence[str]
    entrypoint: str | Sequence[str]
    environment: Mapping[str, str]
    notebook: Place
    requirements: Place
    mode: str
    parameters: Mapping[str, Any]
    cores: float
    memory: float | str
    accelerator: str
    start: str | date | tuple[datetime, datetime]
    duration: str | timedelta
    inputs: Mapping[str, str]
    outputs: str | Sequence[str]


LINK = re.compile(r"https?://|vos:")
NOTEBOOK = re.compile(r"(?is).*\.ipynb|https?://.*\.ipynb[?#].*")
SECRET = re.compile(rb"""(password|token|secret\w*|headers)["']?\s*:|<header\b""", re.IGNORECASE)
AUTHENTICATION = re.compile(rb"""(?:^|[{,])\s*["']?authentication["']?\s*:""", re.IGNORECASE | re.MULTILINE)
COMMENT = re.compile(rb"(?m)(?:^|(?<=\s))#.*")


def has_secret(text: bytes) -> bool:
    return SECRET.search(text.replace(b"\0", b"")) is not None  # in UTF-16 too


def has_authentication(request: Request) -> bool:
    if isinstance(request, str | os.PathLike) and NOTEBOOK.fullmatch(os.fspath(request)):
        return False
    if isinstance(request, Mapping):
        return any(str(key).lower() == "authentication" and value for key, value in request.items())
    text = bytes_of(request).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # in UTF-16 too, and after any BOM
    return AUTHENTICATION.search(text if b"{" in text[:1] else COMMENT.sub(b"", text)) is not None


def text_of(request: Request | None, wish: Wish, files: Files) -> bytes:
    if unknown := set(wish) - set(Wish.__annotations__):
        raise TypeError(f"unknown keyword {min(unknown)!r}; there are {', '.join(Wish.__annotations__)}")
    if isinstance(request, str | os.PathLike) and NOTEBOOK.fullmatch(os.fspath(request)):
        wish, request = {**wish, "notebook": request}, None
    if (request is None) == (not wish):
        raise TypeError("give a request, or keywords, and not both")
    return bytes_of(_document_of(wish, files) if request is None else request)


def bytes_of(document: Request) -> bytes:
    """Reads a file, or writes a dict."""
    if isinstance(document, str | os.PathLike):
        return Path(document).expanduser().read_bytes()
    return as_json(document).encode()


def as_json(value: Any) -> str:
    return json.dumps(value, default=_plain, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.astimezone()).isoformat(timespec="seconds")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"PT{round(value.total_seconds())}S"
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist") and not hasattr(value, "unit"):  # numpy's numbers; a quantity would lose its unit
        return value.tolist()
    raise TypeError(f"a request cannot hold a {type(value).__name__}")


def _document_of(wish: Wish, files: Files) -> Document:
    given: Document = dict(wish)
    spec: Document = {
        key: given[key]
        for key in ("image", "command", "entrypoint", "environment", "mode", "parameters")
        if key in given
    }
    for key in ("notebook", "requirements"):
        if given.get(key):
            spec[key] = _link_of(
                given[key], files, is_relative=key == "requirements" and bool(LINK.match(str(given.get("notebook"))))
            )

    storage: list[Document] = []
    volumes: list[Document] = []

    def mount(path: str, mode: str, kind: str, where: Document) -> None:
        name = PurePosixPath(path).name
        while any(s["name"] == name for s in storage):
            name += "_"
        storage.append({"name": name, "type": kind, "spec": where})
        volumes.append({"resource": name, "path": path, "mode": mode})

    outputs = wish.get("outputs", [])
    for path in [outputs] if isinstance(outputs, str) else outputs:
        mount(path, "rw", "persistent-storage", {})
    for path, source in wish.get("inputs", {}).items():
        if source.startswith(("http://", "https://")):
            mount(path, "r", "http-storage", {"url": source})
        else:
            mount(path, "r", "persistent-storage", {"path": absolute(source)})

    start = wish.get("start")
    compute = {"mincores": wish.get("cores"), "minmemory": wish.get("memory"), "volumes": volumes}
    if wish.get("accelerator"):
        compute["extras"] = [{"type": wish["accelerator"]}]
    return {
        "name": wish.get("name"),
        "executable": {"type": "jupyter-notebook" if "notebook" in spec else "oci-container", "spec": spec},
        "resources": {"compute": compute, "storage": storage},
        "datetime": {
            "start": "/".join(map(_plain, start)) if isinstance(start, tuple) else start,
            "minduration": wish.get("duration"),
        },
    }


def _link_of(place: Place, files: Files, is_relative: bool) -> str:
    """Uploads a local file. Its folder is named by its content, so that a booked job keeps the version that it was given."""
    if isinstance(place, str) and (LINK.match(place) or is_relative):
        return place
    path = Path(place).expanduser()
    version = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    return uri(files.upload(path, f"notebooks/{version}/{path.name}", progress=False))
