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

FIRST_WAIT, LONGEST_WAIT = 1.0, 60.0  # s between tries, doubling
LONGEST_PAUSE = 600  # s: a service that asks for more is left alone until the next fetch
FAILURES_IN_A_ROW = 6  # after which the service is asked whether it is there at all
BUSY = (429, 503)
BROKEN = (HTTPException, OSError, EOFError, zlib.error)  # while a body is read
HEADERS = {"User-Agent": f"ambient-dask/{__version__} (ObsPy)"}


class RequestError(AmbientDaskError):
    """A request that brought neither data nor the answer that there are none."""


class TooLargeError(RequestError):
    """The service wants the request in smaller parts."""


class _Watcher(BaseHandler):
    """Keeps the status and the headers of each thread's last reply, which ObsPy does not return."""

    def __init__(self) -> None:
        self.last = threading.local()

    def http_response(self, _: Any, response: Any) -> Any:
        self.last.status, self.last.reason, self.last.headers = response.status, response.reason, response.headers
        return response

    https_response = http_response


class Service:
    """One data centre, shared by the threads of a fetch. When it is busy, all of them wait."""

    def __init__(self, settings: FetchSettings) -> None:
        self._settings, self._watcher = settings, _Watcher()
        self._stopped, self._lock = threading.Event(), threading.Lock()
        self._not_before, self._failures = 0.0, 0
        self.stop_reason = ""
        self.address = _address(settings.service)
        direct = [ProxyHandler({})] if _is_local(self.address) else []
        self._opener = build_opener(self._watcher, *direct)

    def ask(self, service: Literal["station", "dataselect"], parse: Callable[[bytes], T], /, **query: Any) -> T | None:
        """The parsed reply, or None if the service has no such data.

        `parse` raises `UnusableFileError` on a body that is not whole, and the request is then tried again.
        """
        last = self._watcher.last
        url = build_url(self.address, service, 1, "query", {key: convert_to_string(own) for key, own in query.items()})
        for attempt in range(self._settings.retries + 1):
            self._wait()
            try:
                body = self._get(url)
                result = None if body is None else parse(body)
            except (RequestError, UnusableFileError) as error:
                cause = str(error)
            else:
                self._failures = 0
                return result
            if last.status in (413, 414):
                raise TooLargeError(cause)
            if last.status not in (None, 200, 408, *BUSY) and last.status < 500:
                raise RequestError(cause)
            self._back_off(attempt)
        self._count_failure(cause)
        raise RequestError(cause)

    @property
    def reply_had_length(self) -> bool:
        """Whether HTTP itself would have shown a cut in this thread's last reply."""
        return any(key in self._watcher.last.headers for key in ("Content-Length", "Transfer-Encoding"))

    def stop(self, reason: str) -> None:
        """Let every request that has not yet been sent fail."""
        self.stop_reason = self.stop_reason or reason
        self._stopped.set()

    def _get(self, url: str) -> bytes | None:
        """The body of one reply, or None for the answer that there are no data."""
        last = self._watcher.last
        last.status, last.headers = None, {}
        try:
            status, body = download_url(url, self._opener, timeout=self._settings.timeout, headers=HEADERS)
        except BROKEN:
            raise RequestError("the reply was cut short") from None
        if status is None:
            last.status = None  # a redirection may have been seen on the way
            raise RequestError(f"no reply ({getattr(body, 'reason', body)})")
        if status not in (200, 204):
            raise RequestError(f"the service answered {status} {last.reason}".strip())
        return body if status == 200 else None

    def _wait(self) -> None:
        while not self._stopped.wait(max(0, self._not_before - time.monotonic())):
            if time.monotonic() >= self._not_before:
                return
        raise RequestError(self.stop_reason)

    def _back_off(self, attempt: int) -> None:
        wait = min(FIRST_WAIT * 2**attempt, LONGEST_WAIT) if attempt < self._settings.retries else 0
        if self._watcher.last.status not in BUSY:
            self._stopped.wait(wait)
        elif (asked := _retry_after(self._watcher.last.headers.get("Retry-After", ""))) > LONGEST_PAUSE:
            self.stop(f"the service asks for a pause of {asked / 60:.0f} minutes")
        else:
            with self._lock:
                self._not_before = max(self._not_before, time.monotonic() + max(wait, asked))

    def _count_failure(self, cause: str) -> None:
        """Stop if the whole service is down. A few channels that always fail must not hold up the others."""
        with self._lock:
            self._failures += 1
            if self._failures % FAILURES_IN_A_ROW:
                return
        self._wait()
        try:
            self._get(build_url(self.address, "dataselect", 1, "version"))
        except RequestError:
            self.stop(f"the service is down: {cause}")


def _address(service: str) -> str:
    """What stands before /fdsnws."""
    address = URL_MAPPINGS.get(service.upper(), service)
    with suppress(ValueError):
        parts = urlsplit(address)
        if parts.hostname and parts.port != 0 and address.isascii():
            return address
    raise UsageError(
        f"fetch.service = {service!r} is neither a known data centre nor a valid address.\n"
        f"Give an address that starts with https://, or one of: {', '.join(sorted(URL_MAPPINGS))}."
    )


def _retry_after(text: str) -> float:
    """Seconds, from a number of them or from a date."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return parsedate_to_datetime(text).timestamp() - time.time()
    return 0


def _is_local(address: str) -> bool:
    """Whether the address is of this machine, which a proxy would take for its own."""
    host = urlsplit(address).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
