"""Asking planners."""

from __future__ import annotations

import base64
import getpass
import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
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

# How many times Planner.run plans, if each time another job takes the slot first.
MAX_PLANS = 5


class Planner:
    """One planner. The token may be a function, which is then called before each call to the planner."""

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | Callable[[], str] | None = None,
        user: str | None = None,
        password: str | None = None,
    ) -> None:
        if token and user:
            raise TypeError("give a token or a user, and not both")
        default_url = os.environ.get("EXECPLAN_PLANNER") or "http://127.0.0.1:8080"
        url = url or default_url

        # The token in the environment is meant for the default planner, and is sent to no other.
        if not token and not user and _normalised(url) == _normalised(default_url):
            token = os.environ.get("EXECPLAN_TOKEN")
        if user and password is None:
            password = getpass.getpass(f"Password of {user}: ")

        authorization: Callable[[], str] | None = None
        if token:
            authorization = partial(_bearer_header, token)
        elif user:
            authorization = partial(_basic_header, user, password)
        self.connection = Connection(url, authorization)
        self.files = Files(self.connection)

    @property
    def url(self) -> str:
        return self.connection.url

    def __repr__(self) -> str:
        return f"Planner({self.url!r})"

    def plan(self, request: Request | None = None, /, **keywords: Unpack[Wish]) -> Table[Offer]:
        """Returns the offers for a request, given as a dict, a file or keywords. It raises NoOffers for a NO."""
        text = text_of(request, keywords, self.files)
        if has_secret(text):
            self.connection.require_privacy()
        reply = self.connection.ask("POST", "/request", text)
        for warning in reply.get("warnings", []):
            warnings.warn(f"{warning.get('path', 'request')}: {warning['text']}", stacklevel=2)

        if reply.get("result") == "NO":
            raise self._no_offers(reply)
        if reply.get("result") != "YES":
            raise Error(f"the reply of {self.url} is not a planner's")
        return Table(Offer(self._planner_of(offer), offer) for offer in reply.get("offers", []))

    def _no_offers(self, reply: Document) -> NoOffers:
        reasons = [
            Reason(reason["code"], reason["text"], reason.get("path", ""), reason.get("platform", ""))
            for reason in reply["reasons"]
        ]
        alternatives = [
            Alternative(alternative["text"], alternative["request"], self)
            for alternative in reply.get("alternatives", [])
        ]
        return NoOffers(reasons, alternatives)

    def _planner_of(self, offer: Document) -> Planner:
        """Returns the planner at which an offer is accepted. An aggregator may pass on the offers of others."""
        url = offer["platform"].get("url")
        return Planner(url) if url else self

    def run(self, request: Request | None = None, /, **keywords: Unpack[Wish]) -> Job:
        """Plans, and accepts the first offer. If that offer is gone by then, it plans again."""
        plans_left = MAX_PLANS
        while True:
            offers = self.plan(request, **keywords)
            if not offers:
                raise Error("the planner runs that type; give a spec to get offers")
            plans_left -= 1
            try:
                return offers[0].accept()
            except Refused as error:
                if error.code not in ("slot-gone", "offer-expired") or plans_left == 0:
                    raise

    def job(self, ident: str) -> Job:
        """Reads a job by its ident or its URL."""
        return Job(self.connection, self.connection.ask("GET", "/jobs/" + _ident_in_route(ident)))

    def jobs(self, status: str | None = None, limit: int = 100) -> Table[Job]:
        """Lists the newest jobs."""
        found = self.connection.pages("/jobs", "jobs", status=status, limit=limit)
        return Table(Job(self.connection, document) for document in islice(found, limit))

    def start(self, workflow: Request, /, **variables: Any) -> Workflow:
        """Checks and starts a workflow: a dict, or a file of YAML or XML. Keywords set its variables."""
        text = bytes_of(workflow)
        if has_secret(text):
            self.connection.require_privacy()
        assignments = []
        for name, value in variables.items():
            written = value if isinstance(value, str) else as_json(value)
            assignments.append(f"{name}={written}")

        reply = self.connection.ask("POST", "/workflows", text, set=assignments)
        for warning in reply.get("warnings", []):
            warnings.warn(f"line {warning['line']}: {warning['text']}", stacklevel=2)
        return Workflow(self.connection, reply)

    def workflow(self, ident: str) -> Workflow:
        """Reads a workflow by its ident or its URL."""
        return Workflow(self.connection, self.connection.ask("GET", "/workflows/" + _ident_in_route(ident)))

    def workflows(self, limit: int = 100) -> Table[Workflow]:
        """Lists the newest workflows."""
        found = self.connection.pages("/workflows", "workflows", limit=limit)
        return Table(Workflow(self.connection, document) for document in islice(found, limit))


def _basic_header(user: str, password: str | None) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def _bearer_header(token: str | Callable[[], str]) -> str:
    text = token() if callable(token) else token
    # A token that was pasted may come with its prefix, or be broken over lines.
    pieces = text.strip().removeprefix("Bearer ").split()
    return "Bearer " + "".join(pieces)


def _normalised(url: str) -> str:
    """Returns a planner's URL in a form in which two spellings of it are equal."""
    return url.strip().rstrip("/").removeprefix("http://")


def _ident_in_route(ident_or_url: str) -> str:
    ident = ident_or_url.strip().rstrip("/").rpartition("/")[2]
    return quote(ident, safe="")


def plan(
    planners: Iterable[Planner | str], request: Request | None = None, /, **keywords: Unpack[Wish]
) -> Table[Offer]:
    """Asks several planners at once, and returns their offers by start and then by price."""
    if isinstance(planners, str):
        planners = [planners]
    asked = [planner if isinstance(planner, Planner) else Planner(planner) for planner in planners]
    if not asked:
        raise ValueError("name at least one planner")
    if len(asked) > 1 and request is not None and has_authentication(request):
        raise Error("the request's authentication would go to every planner; name the one that it is for")

    with ThreadPoolExecutor(len(asked)) as pool:
        answers = [pool.submit(planner.plan, request, **keywords) for planner in asked]

    offers: list[Offer] = []
    reasons: list[Reason] = []
    alternatives: list[Alternative] = []
    any_said_yes = False
    for planner, answer in zip(asked, answers, strict=True):
        try:
            offers += answer.result()
            any_said_yes = True
        except NoOffers as refusal:
            reasons += [replace(reason, planner=reason.planner or planner.url) for reason in refusal.reasons]
            alternatives += refusal.alternatives
        except Error as error:
            code = getattr(error, "code", "") or "unreachable"
            reasons.append(Reason(code, str(error), planner=planner.url))

    if not any_said_yes:
        raise NoOffers(reasons, alternatives)
    for reason in reasons:
        warnings.warn(str(reason), stacklevel=2)
    return Table(_by_start_and_price(offers))


def _by_start_and_price(offers: list[Offer]) -> list[Offer]:
    """Sorts offers. Starts count by the minute, because offers to start at once differ only by when they were made."""
    if not offers:
        return offers
    soonest = min(offer.start for offer in offers)

    def order(offer: Offer) -> tuple[float, float]:
        minutes_later = (offer.start - soonest).total_seconds() // 60
        return minutes_later, offer.cost

    return sorted(offers, key=order)
