"""Moves many files at once, with retries and a progress bar."""

from __future__ import annotations

import base64
import hashlib
import re
import secrets
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import requests
from tqdm import tqdm

from .connection import Connection
from .errors import Error, Unreachable

T = TypeVar("T")

# How many bytes are read or written at once.
CHUNK = 1 << 20
# How many times one file is tried.
TRIES = 4
# How many files are moved side by side.
AT_ONCE = 8

# A function that is told how many more bytes have been moved.
Count = Callable[[int], object]


def move_all(items: Iterable[T], move: Callable[[T, Count], None], size: int, label: str, progress: bool) -> None:
    """Calls move for each item, with a progress bar that counts up to size bytes. The first error ends it."""
    with tqdm(total=size, desc=label, unit="B", unit_scale=True, disable=not progress) as bar:
        pool = ThreadPoolExecutor(AT_ONCE)
        try:
            moves = [pool.submit(_move_with_retries, item, move, bar.update) for item in items]
            for one_move in moves:
                one_move.result()
        finally:
            pool.shutdown(cancel_futures=True)


def _move_with_retries(item: T, move: Callable[[T, Count], None], update_bar: Count) -> None:
    """Calls move, and calls it again after a growing pause if its service was unreachable."""
    counted = 0

    def count(more: int) -> None:
        nonlocal counted
        counted += more
        update_bar(more)

    for failures in range(TRIES):
        try:
            move(item, count)
            return
        except Unreachable:
            if failures == TRIES - 1:
                raise
        # The next try starts from the first byte, so the bar goes back too.
        count(-counted)
        time.sleep(0.1 * 4**failures)


def inside(folder: Path, name: str) -> Path:
    """Returns the local path for a name that a service gave. It refuses a name that leads out of the folder."""
    path = folder / name
    has_odd_part = any(part in ("", ".", "..") for part in name.split("/"))
    if has_odd_part or not path.resolve().is_relative_to(folder.resolve()):
        raise Error(f"{name!r} would lead out of {folder}")
    return path


def fetch_all(connection: Connection, files: list[tuple[str, str, int]], folder: Path, progress: bool) -> list[Path]:
    """Downloads files, each a URL, a name and a size. A file gets its name only once it is whole."""
    wanted = [(url, inside(folder, name), size) for url, name, size in files]

    def fetch(file: tuple[str, Path, int], count: Count) -> None:
        url, path, size = file
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(".partial-" + secrets.token_hex(8))
        try:
            _fetch(connection, url, partial, size, count)
            partial.replace(path)
        except Unreachable as error:
            raise Unreachable(f"{path.name}: {error}") from None
        finally:
            partial.unlink(missing_ok=True)

    move_all(wanted, fetch, sum(size for _, _, size in wanted), "Downloading", progress)
    return [path for _, path, _ in wanted]


def _fetch(connection: Connection, url: str, path: Path, size: int, count: Count) -> None:
    """Downloads one file, and checks its size and its checksum."""
    md5 = hashlib.md5(usedforsecurity=False)
    with connection.call("GET", url, stream=True, headers={"Accept-Encoding": "identity"}) as reply:
        # With this header left in, a .gz file might arrive unpacked.
        reply.raw.headers.pop("Content-Encoding", None)
        with path.open("wb") as file:
            try:
                for chunk in reply.iter_content(CHUNK):
                    md5.update(chunk)
                    count(file.write(chunk))
            except requests.RequestException:
                raise Unreachable("the download broke off") from None

    arrived = path.stat().st_size
    if arrived != size:
        raise Unreachable(f"it should have {size} bytes, and {arrived} arrived")
    expected_md5 = _announced_md5(reply)
    if expected_md5 and expected_md5 != base64.b64encode(md5.digest()).decode():
        raise Unreachable("its checksum is wrong")


def _announced_md5(reply: requests.Response) -> str | None:
    """Returns the MD5 in base64 that a reply gives. A bucket gives none, so the redirect to it may give it instead."""
    for response in [*reply.history, reply]:
        found = re.search(r"md5=([\w+/=]+)", response.headers.get("Digest", ""))
        if found:
            return found[1]
    return None
