"""Asking planners."""

from __future__ import annotations

import base64
import getpass
import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from .connection import Connection, Document
from .errors import Error, NoOffers, Refused
from .files import Files
from .jobs import Job
from .offers import Alternative, Offer, Reason
from .request import Request, Wish, as_json, bytes_of, has_authentication, has_secret, text_of
from .tables import Table
from .workflows import Workflow

if TYPE_CHECKING:
    from typing_extensions import Unpack

# How often run asks again because another job took its slot.
MAX_PLANS = 5


class Planner:
    """One planner. A token may be a function, which is then asked for each call."""

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | Callable[[], str] | None = None,
        user: str | None = None,
        password: str | None = None,
    ) -> None:
        usual = os.environ.get("EXECPLAN_PLANNER") or "http://127.0.0.1:8080"
        if token and user:
            raise TypeError("give a token or a user, and not both")
        if not user and (not url or _spelling(url) == _spelling(usual)):
            token = token or os.environ.get("EXECPLAN_TOKEN")
        if user and password is None:
            password = getpass.getpass(f"Password of {user}: ")

        def authorization() -> str:
            if not token:
                return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()
            return "Bearer " + "".join((token() if callable(token) else token).strip().removeprefix("Bearer ").split())

        self.connection = Connection(url or usual, authorization if token or user else None)
        self.files = Files(self.connection)

    @property
    def url(self) -> str:
        return self.connection.url

    def __repr__(self) -> str:
        return f"Planner({self.url!r})"

    def plan(self, request: Request | None = None, /, **wish: Unpack[Wish]) -> Table[Offer]:
        """Returns the offers for a dict, a file or keywords. NO raises NoOffers."""
        text = text_of(request, wish, self.files)
        if has_secret(text):
            self.connection.require_privacy()
        reply = self.connection.ask("POST", "/request", text)
        for warning in reply.get("warnings", []):
            warnings.warn(f"{warning.get('path', 'request')}: {warning['text']}", stacklevel=2)
        if reply.get("result") == "NO":
            reasons = [Reason(r["code"], r["text"], r.get("path", ""), r.get("platform", "")) for r in reply["reasons"]]
            raise NoOffers(reasons, [Alternative(a["text"], a["request"], self) for a in reply.get("alternatives", [])])
        if reply.get("result") != "YES":
            raise Error(f"the reply of {self.url} is not a planner's")
        return Table(Offer(self._holder_of(offer), offer) for offer in reply.get("offers", []))

    def _holder_of(self, offer: Document) -> Planner:
        """An aggregator may pass on an offer that is to be accepted elsewhere."""
        return Planner(offer["platform"]["url"]) if offer["platform"].get("url") else self

    def run(self, request: Request | None = None, /, **wish: Unpack[Wish]) -> Job:
        """Plans, and accepts the first offer."""
        plans = 0
        while offers := self.plan(request, **wish):
            try:
                return offers[0].accept()
            except Refused as error:
                if error.code not in ("slot-gone", "offer-expired") or (plans := plans + 1) == MAX_PLANS:
                    raise
        raise Error("the planner runs that type; give a spec to get offers")

    def job(self, ident: str) -> Job:
        """Reads a job by its ident or its URL."""
        return Job(self.connection, self.connection.ask("GET", "/jobs/" + _escaped(ident)))

    def jobs(self, status: str | None = None, limit: int = 100) -> Table[Job]:
        """Lists the newest jobs."""
        found = self.connection.pages("/jobs", "jobs", status=status, limit=limit)
        return Table(Job(self.connection, document) for document in islice(found, limit))

    def start(self, workflow: Request, /, **variables: Any) -> Workflow:
        """Checks and starts a workflow: a dict, or a file of YAML or XML. Keywords set its variables."""
        text = bytes_of(workflow)
        if has_secret(text):
            self.connection.require_privacy()
        values = [f"{name}={v if isinstance(v, str) else as_json(v)}" for name, v in variables.items()]
        reply = self.connection.ask("POST", "/workflows", text, set=values)
        for warning in reply.get("warnings", []):
            warnings.warn(f"line {warning['line']}: {warning['text']}", stacklevel=2)
        return Workflow(self.connection, reply)

    def workflow(self, ident: str) -> Workflow:
        """Reads a workflow by its ident or its URL."""
        return Workflow(self.connection, self.connection.ask("GET", "/workflows/" + _escaped(ident)))

    def workflows(self, limit: int = 100) -> Table[Workflow]:
        """Lists the newest workflows."""
        found = self.connection.pages("/workflows", "workflows", limit=limit)
        return Table(Workflow(self.connection, document) for document in islice(found, limit))


def _spelling(url: str) -> str:
    return url.strip().rstrip("/").removeprefix("http://")


def _escaped(ident: str) -> str:
    return quote(ident.strip().rstrip("/").rpartition("/")[2], safe="")


def plan(planners: Iterable[Planner | str], request: Request | None = None, /, **wish: Unpack[Wish]) -> Table[Offer]:
    """Asks several planners at once, and returns their offers by start and then by price."""
    asked = [
        p if isinstance(p, Planner) else Planner(p) for p in ([planners] if isinstance(planners, str) else planners)
    ]
    if not asked:
        raise ValueError("name at least one planner")
    if len(asked) > 1 and request is not None and has_authentication(request):
        raise Error("the request's authentication would go to every planner; name the one that it is for")
    with ThreadPoolExecutor(len(asked)) as pool:
        answers = [pool.submit(p.plan, request, **wish) for p in asked]
    offers: list[Offer] = []
    reasons: list[Reason] = []
    alternatives: list[Alternative] = []
    said_yes = False
    for planner, answer in zip(asked, answers, strict=True):
        try:
            offers += answer.result()
            said_yes = True
        except NoOffers as no:
            reasons += [replace(reason, planner=reason.planner or planner.url) for reason in no.reasons]
            alternatives += no.alternatives
        except Error as error:
            reasons.append(Reason(getattr(error, "code", "") or "unreachable", str(error), planner=planner.url))
    if not said_yes:
        raise NoOffers(reasons, alternatives)
    for reason in reasons:
        warnings.warn(str(reason), stacklevel=2)
    # Those that could start at once differ only by when their planners answered.
    soonest = min((offer.start for offer in offers), default=None)
    return Table(sorted(offers, key=lambda o: ((o.start - (soonest or o.start)).total_seconds() // 60, o.cost)))
