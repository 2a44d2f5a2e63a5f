"""Requests to an FDSN service through ObsPy's client: tried again, slowed down, and told apart by how they end."""

import io
import ipaddress
import threading
import time
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from typing import Any, Literal, TypeVar
from urllib.parse import urlsplit
from urllib.request import BaseHandler, ProxyHandler, build_opener

from obspy.clients.fdsn.client import Client, CustomRedirectHandler
from obspy.clients.fdsn.header import URL_MAPPINGS, FDSNException

from ambient_dask import __version__
from ambient_dask.config.fetch import FetchSettings
from ambient_dask.errors import AmbientDaskError, UnusableFileError, UsageError

T = TypeVar("T")

FIRST_WAIT, LONGEST_WAIT = 1.0, 60.0  # s between tries, doubling
LONGEST_PAUSE = 600  # s: a service that asks for more is left alone until the next fetch
FAILURES_IN_A_ROW = 6  # after which the service is asked whether it is there at all
BUSY = (429, 503)
BROKEN = (FDSNException, HTTPException, OSError, EOFError, zlib.error, NotImplementedError)  # the last is ObsPy's 414


class RequestError(AmbientDaskError):
    """A request that brought neither data nor the answer that there are none."""


class TooLargeError(RequestError):
    """The service wants the request in smaller parts."""


class _Watcher(BaseHandler):
    """Keeps the status and the headers of each thread's last reply, which ObsPy's errors leave out."""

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
        try:
            # Discovery would open five connections at once, and take one 503 for the lack of a service.
            # Only parameters that the specification requires of every service are sent.
            with warnings.catch_warnings(action="ignore"):
                agent = f"ambient-dask/{__version__} (ObsPy)"
                self._client = Client(
                    settings.service, user_agent=agent, timeout=settings.timeout, _discover_services=False
                )
        except ValueError:
            raise UsageError(
                f"fetch.service = {settings.service!r} is neither a known data centre nor a valid address.\n"
                f"Give an address that starts with https://, or one of: {', '.join(sorted(URL_MAPPINGS))}."
            ) from None
        self.address: str = self._client.base_url
        direct = [ProxyHandler({})] if _is_local(self.address) else []
        self._client._url_opener = build_opener(CustomRedirectHandler(), self._watcher, *direct)

    def ask(self, what: Literal["stations", "waveforms"], parse: Callable[[bytes], T], **query: Any) -> T | None:
        """The parsed reply, or None if the service has no such data.

        `parse` raises `UnusableFileError` on a body that is not whole, and the request is then tried again.
        """
        last = self._watcher.last
        for attempt in range(self._settings.retries + 1):
            self._wait()
            last.status, last.headers = None, {}
            try:
                getattr(self._client, f"get_{what}")(**query, filename=(body := io.BytesIO()))
                result = parse(body.getvalue())
            except (*BROKEN, UnusableFileError) as error:
                result, cause = None, self._cause(error)
            else:
                cause = ""
            if not cause or last.status == 204:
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

    def _cause(self, error: Exception) -> str:
        last = self._watcher.last
        if last.status is None:
            return f"no reply ({str(error).rpartition('): ')[2].strip('<>')})"
        if last.status != 200:
            return f"the service answered {last.status} {last.reason}".strip()
        return str(error) if isinstance(error, UnusableFileError) else "the reply was cut short"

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
            self._client._download(self._client._build_url("dataselect", "version"))
        except BROKEN:
            self.stop(f"the service is down: {cause}")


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
