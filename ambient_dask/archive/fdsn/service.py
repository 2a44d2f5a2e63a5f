"""Requests to an FDSN service through ObsPy's client: tried again, slowed down, and told apart by how they end.

The client's public functions are used, and not its class. That would first ask for the service's descriptions on
five connections at once, take one 503 for the lack of a service, and hide the status and the headers of a reply.
Only parameters that the specification requires of every service are sent.
"""

import ipaddress
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from http.client import HTTPException
from typing import Any, Literal, TypeVar
from urllib.parse import urlsplit
from urllib.request import BaseHandler, ProxyHandler, build_opener

from obspy.clients.fdsn.client import build_url, convert_to_string, download_url
from obspy.clients.fdsn.header import URL_MAPPINGS

from ambient_dask.archive.fdsn.settings import FetchSettings
from ambient_dask.errors import AmbientDaskError, UnusableFileError, UsageError
from ambient_dask.version import __version__

T = TypeVar("T")

FIRST_WAIT = 1.0  # s between the first two tries. It doubles with each further try.
LONGEST_WAIT = 60.0  # s
LONGEST_PAUSE = 600  # s: a service that asks for more is left alone until the next fetch
FAILURES_IN_A_ROW = 6  # after which the service is asked whether it is there at all
BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)  # 429 and 503
TOO_LARGE = (HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.REQUEST_URI_TOO_LONG)  # 413 and 414
BROKEN_BODY = (HTTPException, OSError, EOFError, zlib.error)  # what the reading of a body may raise
HEADERS = {"User-Agent": f"ambient-dask/{__version__} (ObsPy)"}


class RequestError(AmbientDaskError):
    """A request that brought neither data nor the answer that there are none."""


class TooLargeError(RequestError):
    """The service wants the request in smaller parts."""


class _ReplyRecorder(BaseHandler):
    """Keeps the status and the headers of each thread's last reply, which ObsPy does not return."""

    def __init__(self) -> None:
        self.last = threading.local()

    def http_response(self, _: Any, response: Any) -> Any:
        self.last.status = response.status
        self.last.reason = response.reason
        self.last.headers = response.headers
        return response

    https_response = http_response


class Service:
    """One data centre, shared by the threads of a fetch. When it is busy, all of them wait."""

    def __init__(self, settings: FetchSettings) -> None:
        self.address = _address(settings.service)
        self.stop_reason = ""
        self._settings = settings
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._paused_until = 0.0  # on the clock of time.monotonic
        self._failures_in_a_row = 0

        recorder = _ReplyRecorder()
        self._last_reply = recorder.last
        handlers: list[BaseHandler] = [recorder]
        if _is_local(self.address):
            handlers.append(ProxyHandler({}))  # no proxy, whatever the environment says
        self._opener = build_opener(*handlers)

    def ask(self, service: Literal["station", "dataselect"], parse: Callable[[bytes], T], /, **query: Any) -> T | None:
        """The parsed reply, or None if the service has no such data.

        `parse` raises `UnusableFileError` on a body that is not whole, and the request is then tried again.
        """
        parameters = {key: convert_to_string(value) for key, value in query.items()}
        url = build_url(self.address, service, major_version=1, resource_type="query", parameters=parameters)
        for attempt in range(self._settings.retries + 1):
            self._wait_out_pause()
            try:
                body = self._get(url)
                result = None if body is None else parse(body)
            except (RequestError, UnusableFileError) as error:
                cause = str(error)
            else:
                self._failures_in_a_row = 0
                return result
            if self._last_reply.status in TOO_LARGE:
                raise TooLargeError(cause)
            if not _is_worth_another_try(self._last_reply.status):
                raise RequestError(cause)
            self._back_off(attempt)
        self._count_failure(cause)
        raise RequestError(cause)

    @property
    def reply_had_length(self) -> bool:
        """Whether HTTP itself would have shown a cut in this thread's last reply."""
        return any(key in self._last_reply.headers for key in ("Content-Length", "Transfer-Encoding"))

    def stop(self, reason: str) -> None:
        """Let every request that has not yet been sent fail."""
        self.stop_reason = self.stop_reason or reason
        self._stopped.set()

    def _get(self, url: str) -> bytes | None:
        """The body of one reply, or None for the answer that there are no data."""
        reply = self._last_reply
        reply.status = None
        reply.headers = {}
        try:
            status, body = download_url(url, self._opener, timeout=self._settings.timeout, headers=HEADERS)
        except BROKEN_BODY:
            raise RequestError("the reply was cut short") from None
        if status is None:  # ObsPy then returns the error in place of the body
            reply.status = None  # a redirection may have been seen on the way
            raise RequestError(f"no reply ({getattr(body, 'reason', body)})")
        if status == HTTPStatus.OK:
            return body
        if status == HTTPStatus.NO_CONTENT:
            return None
        raise RequestError(f"the service answered {status} {reply.reason}".strip())

    def _wait_out_pause(self) -> None:
        """Return once requests may be sent, or raise if the fetch is stopped first."""
        while True:  # another thread may lengthen the pause meanwhile
            remaining = max(0, self._paused_until - time.monotonic())
            if self._stopped.wait(remaining):
                raise RequestError(self.stop_reason)
            if time.monotonic() >= self._paused_until:
                return

    def _back_off(self, attempt: int) -> None:
        """After a failed try, let this thread wait, or all of them if the service is busy."""
        is_last_try = attempt == self._settings.retries
        wait = 0 if is_last_try else min(FIRST_WAIT * 2**attempt, LONGEST_WAIT)
        if self._last_reply.status not in BUSY:
            self._stopped.wait(wait)
            return
        asked_for = _retry_after(self._last_reply.headers.get("Retry-After", ""))
        if asked_for > LONGEST_PAUSE:
            self.stop(f"the service asks for a pause of {asked_for / 60:.0f} minutes")
            return
        with self._lock:
            self._paused_until = max(self._paused_until, time.monotonic() + max(wait, asked_for))

    def _count_failure(self, cause: str) -> None:
        """Stop if the whole service is down. A few channels that always fail must not hold up the others."""
        with self._lock:
            self._failures_in_a_row += 1
            if self._failures_in_a_row % FAILURES_IN_A_ROW != 0:
                return
        self._wait_out_pause()
        try:
            self._get(build_url(self.address, "dataselect", major_version=1, resource_type="version"))
        except RequestError:
            self.stop(f"the service is down: {cause}")


def _is_worth_another_try(status: int | None) -> bool:
    """Whether a request that failed with this status may succeed as it is."""
    if status is None or status == HTTPStatus.OK:  # no reply at all, or a spoilt body
        return True
    is_server_error = status >= HTTPStatus.INTERNAL_SERVER_ERROR
    return is_server_error or status in BUSY or status == HTTPStatus.REQUEST_TIMEOUT


def _address(service: str) -> str:
    """What stands before /fdsnws, from that or from a short name."""
    address = URL_MAPPINGS.get(service.upper(), service)
    with suppress(ValueError):  # as for a port that is no number
        parts = urlsplit(address)
        if parts.hostname and parts.port != 0 and address.isascii():
            return address
    raise UsageError(
        f"fetch.service = {service!r} is neither a known data centre nor a valid address.\n"
        f"Give an address that starts with https://, or one of: {', '.join(sorted(URL_MAPPINGS))}."
    )


def _retry_after(text: str) -> float:
    """The seconds that the header Retry-After asks for. It holds a number of them, or a date."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return parsedate_to_datetime(text).timestamp() - time.time()
    return 0


def _is_local(address: str) -> bool:
    """Whether the address is of this machine, which a proxy would take to mean itself."""
    host = urlsplit(address).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
