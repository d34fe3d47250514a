"""The HTTP calls to one planner."""

from __future__ import annotations

import ipaddress
from collections.abc import Callable, Iterator
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import requests

from .errors import Error, Refused, Unreachable

Document = dict[str, Any]

# The seconds allowed for connecting, and between two bytes of a reply.
# The second figure is above the longest time for which a planner holds a call open.
TIMEOUT = (15, 90)


class Connection(requests.Session):
    """Sends its credentials to the planner, and to no place that the planner links or redirects to."""

    def __init__(self, url: str, authorization: Callable[[], str] | None) -> None:
        super().__init__()
        url = url.strip().rstrip("/")
        if "://" not in url:
            url = "http://" + url
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.username:
            raise Error("a planner's URL is like https://planner.example.org, with no credentials in it")

        # The URL is kept as requests will spell it, so that it can be compared with the URL of each call.
        prepared = requests.Request("GET", url).prepare()
        self.url = str(prepared.url).rstrip("/")
        self._authorization = authorization
        self.auth = self._sign

    def require_privacy(self) -> None:
        """Raises an error if others on the network could read a credential that is sent to the planner."""
        parts = urlsplit(self.url)
        if parts.scheme != "https" and not _is_loopback(parts.hostname or ""):
            raise Error(f"will not send a credential to {self.url}, since anyone on the way could read it; use https")

    def _sign(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers.pop("Authorization", None)
        if self._authorization and str(request.url).startswith(self.url + "/"):
            self.require_privacy()
            request.headers["Authorization"] = self._authorization()
        return request

    def rebuild_auth(self, prepared_request: requests.PreparedRequest, response: requests.Response) -> None:
        """Decides again whether to send the credentials. requests calls this for each redirect."""
        self._sign(prepared_request)

    def call(self, method: str, target: str, **options: Any) -> requests.Response:
        """Calls a route of the planner, or any URL. It raises an error for a reply that is not a success."""
        url = self.url + target if target.startswith("/") else target
        # Messages name only the origin, because the rest of a signed URL is a secret.
        parts = urlsplit(url)
        origin = f"{parts.scheme}://{parts.netloc}"
        try:
            response = self.request(method, url, timeout=TIMEOUT, **options)
        except requests.RequestException as error:
            raise Unreachable(f"{origin} does not answer ({type(error).__name__})") from None
        if response.status_code >= HTTPStatus.MULTIPLE_CHOICES:
            raise _error_of(response, origin)
        return response

    def ask(self, method: str, route: str, body: bytes | None = None, **query: Any) -> Document:
        """Calls a route whose reply is a document."""
        headers = {"Accept": "application/json", "Content-Type": "application/yaml"}
        response = self.call(method, route, data=body, params=query, headers=headers, allow_redirects=False)
        try:
            document = response.json()
        except ValueError:
            document = None
        if not isinstance(document, dict):
            raise Error(f"the reply of {self.url} is not a planner's")
        return document

    def pages(self, route: str, key: str, **query: Any) -> Iterator[Document]:
        """Yields the items of a list that comes in pages."""
        page = self.ask("GET", route, **query)
        yield from page[key]
        while page.get("next"):
            page = self.ask("GET", f"{route}?{urlsplit(page['next']).query}")
            yield from page[key]


def _is_loopback(host: str) -> bool:
    if host == "localhost":
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _error_of(response: requests.Response, origin: str) -> Error:
    """Returns the error for a reply that is not a success."""
    status = response.status_code
    problem = _problem_of(response, origin)
    if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS:
        return Unreachable(problem["detail"])
    return Refused(problem["detail"], status, problem.get("code", ""), problem.get("errors"))


def _problem_of(response: requests.Response, origin: str) -> Document:
    """Returns what a reply says is wrong, in the form of a problem document."""
    content_type = response.headers.get("Content-Type", "")
    if content_type.startswith("application/problem+json"):
        problem: Document = response.json()
        return problem
    if content_type.startswith("text/plain") and response.text.strip():
        # A VOSpace writes a fault as its name, a colon and the details.
        fault_name = response.text.partition(":")[0]
        return {"detail": response.text.strip()[:1000], "code": fault_name[:100]}
    return {"detail": f"{origin} answered {response.status_code} {response.reason}"}
