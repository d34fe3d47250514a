"""A user's area of the planner's VOSpace."""

from __future__ import annotations

import builtins
import hashlib
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import quote, unquote, urlsplit
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

from .connection import Connection
from .errors import Error, Refused, Unreachable
from .tables import Row, Table
from .transfers import CHUNK, Count, fetch_all, inside, move_all

VOS = "http://www.ivoa.net/xml/VOSpace/v2.0"
XSI = "http://www.w3.org/2001/XMLSchema-instance"
CORE = "ivo://ivoa.net/vospace/core#"
# How many children of a folder are asked for at once.
PAGE = 1000


@dataclass(frozen=True, repr=False)
class File(Row):
    """A file or a folder."""

    path: str
    size: int
    is_folder: bool

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name

    def _cells(self) -> dict[str, str]:
        if self.is_folder:
            return {"Name": self.name + "/", "Bytes": ""}
        return {"Name": self.name, "Bytes": str(self.size)}


def absolute(remote: str) -> str:
    """Returns a remote path from the root of the VOSpace, where /~ is the user's own area.

    The path may be given as "a/b", "~/a/b", "/user/a/b", "vos:a/b" or a whole vos:// URI.
    """
    if remote.startswith("vos://"):
        remote = unquote(urlsplit(remote).path)
    path = PurePosixPath("/~", remote.removeprefix("vos:").removeprefix("~/"))
    if ".." in path.parts:
        raise Error(f"{remote!r} has .. in it")
    return str(path)


def uri(path: str) -> str:
    """Returns the URI of an absolute path. With no authority, it names the planner's own VOSpace."""
    return "vos://" + quote(path)


class Files:
    """The files of one planner. Each remote path is relative to the user's own area, unless it starts with a slash."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def _url(self, route: str, path: str) -> str:
        # The path is repeated in the query, because a gateway may decode the one in the route.
        return f"/vospace/{route}{quote(path)}?path={quote(path)}"

    def _read_node(self, path: str, **query: str | int) -> ElementTree.Element:
        reply = self._connection.call("GET", self._url("nodes", path), params=query)
        return ElementTree.fromstring(reply.content)

    def list(self, remote: str = "") -> Table[File]:
        """Lists a folder, or one file. Links are left out."""
        path = absolute(remote)
        query: dict[str, str | int] = {"limit": PAGE}
        # Each page begins with the last child of the page before, so the children are collected by their URIs.
        found: dict[str, File] = {}
        while True:
            node = self._read_node(path, **query)
            listed = _file_of(node)
            if not listed.is_folder:
                return Table([listed])

            children = node.findall("{*}nodes/{*}node")
            for child in children:
                if "LinkNode" not in _type_of(child):
                    found[child.attrib["uri"]] = _file_of(child)
            if not children or children[-1].attrib["uri"] == query.get("uri"):
                return Table(found.values())
            query["uri"] = children[-1].attrib["uri"]

    def remove(self, remote: str) -> None:
        """Deletes a file, or a folder with all that is in it."""
        self._connection.call("DELETE", self._url("nodes", absolute(remote)))

    def download(self, remote: str, local: str | os.PathLike[str], *, progress: bool = True) -> builtins.list[Path]:
        """Fetches a file, or the content of a folder, into a local folder. Returns the paths of the files."""
        folder = Path(local)
        top = _file_of(self._read_node(absolute(remote), limit=0))
        if not top.is_folder:
            return fetch_all(self._connection, [(self._url("files", top.path), top.name, top.size)], folder, progress)

        downloads = []
        for file in self._walk(top.path):
            name = file.path.removeprefix(top.path + "/")
            if file.is_folder:
                inside(folder, name).mkdir(parents=True, exist_ok=True)
            else:
                downloads.append((self._url("files", file.path), name, file.size))
        return fetch_all(self._connection, downloads, folder, progress)

    def _walk(self, path: str) -> Iterator[File]:
        for file in self.list(path):
            yield file
            if file.is_folder:
                yield from self._walk(file.path)

    def upload(self, local: str | os.PathLike[str], remote: str | None = None, *, progress: bool = True) -> str:
        """Stores a file or a folder as remote, or else under its own name. Returns its path there."""
        source = Path(local).expanduser().resolve(strict=True)
        if remote is None:
            remote = "./" + source.name
        target = PurePosixPath(absolute(remote))

        # The last two parents are the user's area and the root, which always exist.
        for parent in reversed(target.parents[:-2]):
            self._make_folder(str(parent))

        paths = [source]
        if source.is_dir():
            paths += sorted(source.rglob("*"))
        uploads = []
        for path in paths:
            remote_path = str(target.joinpath(*path.relative_to(source).parts))
            if path.is_symlink() or not (path.is_dir() or path.is_file()):
                warnings.warn(f"{path} is left out, because it is not a regular file", stacklevel=2)
            elif path.is_dir():
                self._make_folder(remote_path)
            else:
                uploads.append((path, remote_path))

        total_bytes = sum(path.stat().st_size for path, _ in uploads)
        move_all(uploads, self._upload_file, total_bytes, "Uploading", progress)
        return str(target)

    def _make_folder(self, path: str) -> None:
        node = f'<node xmlns="{VOS}" xmlns:xsi="{XSI}" xsi:type="ContainerNode" uri={quoteattr(uri(path))}/>'
        try:
            self._connection.call("PUT", self._url("nodes", path), data=node, headers={"Content-Type": "text/xml"})
        except Refused as error:
            if error.code != "DuplicateNode":
                raise

    def _upload_file(self, upload: tuple[Path, str], count: Count) -> None:
        """Asks the VOSpace for a transfer, sends the bytes where it says, and checks that they have arrived."""
        source, remote_path = upload
        size = source.stat().st_size
        request = _push_request(remote_path, size, _md5_of(source, size))
        reply = self._connection.call("POST", "/vospace/synctrans", data=request, headers={"Content-Type": "text/xml"})
        details_url = reply.url
        transfer_url = details_url.removesuffix("/results/transferDetails")

        protocols = ElementTree.fromstring(reply.content).findall("{*}protocol[{*}endpoint]")
        if not protocols:
            fault = self._connection.call("GET", transfer_url + "/error").text.strip()
            raise Refused(fault, 400, fault.partition(":")[0])
        if protocols[0].attrib["uri"].endswith("-parts"):
            self._put_parts(source, protocols, details_url, count)
        else:
            self._put(protocols[0], _Section(source, 0, size, count))

        phase = self._connection.call("GET", transfer_url + "/phase").text.strip()
        if phase != "COMPLETED":
            fault = self._connection.call("GET", transfer_url + "/error").text
            raise Unreachable(f"{source} did not arrive whole: {fault}")

    def _put_parts(
        self, source: Path, parts: builtins.list[ElementTree.Element], details_url: str, count: Count
    ) -> None:
        """Sends a large file in parts. The transfer's details have one protocol for each part, with its length."""
        offset = 0
        for index in range(len(parts)):
            if index > 0:
                # A signed URL may not last as long as a huge upload, so each part gets a fresh one.
                details = self._connection.call("GET", details_url)
                parts = ElementTree.fromstring(details.content).findall("{*}protocol")
            length = int(parts[index].findtext("{*}param", ""))
            self._put(parts[index], _Section(source, offset, length, count))
            offset += length

    def _put(self, protocol: ElementTree.Element, section: _Section) -> None:
        endpoint = protocol.findtext("{*}endpoint", "").strip()
        # requests would send an empty iterable in chunks, with no length.
        body = section if section.length else b""
        self._connection.call("PUT", endpoint, data=body, allow_redirects=False)


def _md5_of(path: Path, size: int) -> str:
    md5 = hashlib.md5(usedforsecurity=False)
    for chunk in _Section(path, 0, size, count=lambda _: None):
        md5.update(chunk)
    return md5.hexdigest()


def _push_request(remote_path: str, size: int, md5: str) -> str:
    """Returns the XML that asks a VOSpace where to upload a file."""
    return (
        f'<transfer xmlns="{VOS}" version="2.1">'
        f"<target>{escape(uri(remote_path))}</target>"
        "<direction>pushToVoSpace</direction>"
        f'<protocol uri="{CORE}httpsput"/>'
        f'<protocol uri="{CORE}httpput"/>'
        f'<param uri="{CORE}length">{size}</param>'
        f'<param uri="{CORE}MD5">{md5}</param>'
        "</transfer>"
    )


def _type_of(node: ElementTree.Element) -> str:
    return node.attrib[f"{{{XSI}}}type"]


def _file_of(node: ElementTree.Element) -> File:
    size = node.findtext(f"{{*}}properties/{{*}}property[@uri='{CORE}length']") or "0"
    return File(path=absolute(node.attrib["uri"]), size=int(size), is_folder="ContainerNode" in _type_of(node))


@dataclass
class _Section:
    """A part of a file, as the body of an upload. `count` is told how many bytes each chunk has."""

    path: Path
    offset: int
    length: int
    count: Count

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            left = self.length
            while left:
                chunk = file.read(min(left, CHUNK))
                if not chunk:
                    raise Error(f"{self.path} changed while it was being uploaded")
                left -= len(chunk)
                self.count(len(chunk))
                yield chunk
