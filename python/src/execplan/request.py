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
    """The keywords with which a request can be given, in place of a dict or a file."""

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
    """Says whether the text of a request or a workflow seems to hold a credential."""
    return SECRET.search(_as_ascii(text)) is not None


def has_authentication(request: Request) -> bool:
    """Says whether a request has an authentication section."""
    if isinstance(request, Mapping):
        return any(str(key).lower() == "authentication" and value for key, value in request.items())
    if _is_notebook(request):
        return False
    text = _as_ascii(bytes_of(request))
    is_json = text.startswith(b"{")
    if not is_json:
        text = COMMENT.sub(b"", text)
    return AUTHENTICATION.search(text) is not None


def _as_ascii(text: bytes) -> bytes:
    """Removes any byte-order mark, and the zero bytes of UTF-16, so that ASCII words can be found in the text."""
    return text.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")


def _is_notebook(place: Place) -> bool:
    return NOTEBOOK.fullmatch(os.fspath(place)) is not None


def text_of(request: Request | None, wish: Wish, files: Files) -> bytes:
    """Returns the text to send for a request, or for keywords. A local notebook is uploaded to files first."""
    unknown = set(wish) - set(Wish.__annotations__)
    if unknown:
        raise TypeError(f"unknown keyword {min(unknown)!r}; there are {', '.join(Wish.__annotations__)}")
    if isinstance(request, str | os.PathLike) and _is_notebook(request):
        return bytes_of(_document_of({**wish, "notebook": request}, files))
    if request is None and wish:
        return bytes_of(_document_of(wish, files))
    if request is not None and not wish:
        return bytes_of(request)
    raise TypeError("give a request, or keywords, and not both")


def bytes_of(document: Request) -> bytes:
    """Returns the content of a file, or a dict as JSON."""
    if isinstance(document, str | os.PathLike):
        return Path(document).expanduser().read_bytes()
    return as_json(document).encode()


def as_json(value: Any) -> str:
    return json.dumps(value, default=_json_value, allow_nan=False)


def _json_value(value: Any) -> Any:
    """Converts a value that JSON has no type for."""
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
    # This takes numpy's numbers and arrays. It refuses astropy's quantities, which would lose their units.
    if hasattr(value, "tolist") and not hasattr(value, "unit"):
        return value.tolist()
    raise TypeError(f"a request cannot hold a {type(value).__name__}")


def _document_of(keywords: Wish, files: Files) -> Document:
    spec = _spec_of(keywords, files)
    storage, volumes = _mounts_of(keywords)
    compute = {"mincores": keywords.get("cores"), "minmemory": keywords.get("memory"), "volumes": volumes}
    if keywords.get("accelerator"):
        compute["extras"] = [{"type": keywords["accelerator"]}]

    start = keywords.get("start")
    if isinstance(start, tuple):
        start = "/".join(_json_value(moment) for moment in start)
    return {
        "name": keywords.get("name"),
        "executable": {"type": "jupyter-notebook" if "notebook" in spec else "oci-container", "spec": spec},
        "resources": {"compute": compute, "storage": storage},
        "datetime": {"start": start, "minduration": keywords.get("duration")},
    }


def _spec_of(keywords: Wish, files: Files) -> Document:
    """Returns the executable's spec."""
    given: Document = dict(keywords)
    spec: Document = {}
    for key in ("image", "command", "entrypoint", "environment", "mode", "parameters"):
        if key in given:
            spec[key] = given[key]

    notebook = keywords.get("notebook")
    if notebook:
        spec["notebook"] = _link_to(notebook, files)
    requirements = keywords.get("requirements")
    if requirements and isinstance(requirements, str) and LINK.match(str(notebook)):
        # Beside a notebook that is given by its URL, a plain name is relative to that URL, and is no local file.
        spec["requirements"] = requirements
    elif requirements:
        spec["requirements"] = _link_to(requirements, files)
    return spec


def _mounts_of(keywords: Wish) -> tuple[list[Document], list[Document]]:
    """Returns the storage resources for the inputs and outputs, and the volumes that mount them."""
    storage: list[Document] = []
    volumes: list[Document] = []

    def mount(path: str, mode: str, storage_type: str, spec: Document) -> None:
        name = PurePosixPath(path).name
        while any(earlier["name"] == name for earlier in storage):
            name += "_"
        storage.append({"name": name, "type": storage_type, "spec": spec})
        volumes.append({"resource": name, "path": path, "mode": mode})

    outputs = keywords.get("outputs", [])
    if isinstance(outputs, str):
        outputs = [outputs]
    for path in outputs:
        mount(path, "rw", "persistent-storage", {})
    for path, source in keywords.get("inputs", {}).items():
        if source.startswith(("http://", "https://")):
            mount(path, "r", "http-storage", {"url": source})
        else:
            mount(path, "r", "persistent-storage", {"path": absolute(source)})
    return storage, volumes


def _link_to(place: Place, files: Files) -> str:
    """Returns the URL of a file, and uploads it first if it is local.

    The upload's folder is named after the file's content, so that a booked job keeps the version that it was given.
    """
    if isinstance(place, str) and LINK.match(place):
        return place
    path = Path(place).expanduser()
    version = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    return uri(files.upload(path, f"notebooks/{version}/{path.name}", progress=False))
