"""Dask's dashboard: where it listens, how to reach it from another machine, and loading it at its first visit."""

import getpass
import os
import socket
from typing import Any
from urllib.parse import urlsplit

from distributed import Scheduler
from tornado.httputil import HTTPServerRequest
from tornado.web import Application

ADDRESS = "127.0.0.1:8787"  # or any free port, if that one is in use
LOOPBACK = ("127.0.0.1", "localhost", "::1")


def serve_on_demand(scheduler: Scheduler) -> None:
    """Give a scheduler that was started without a dashboard one that loads when someone asks for a page.

    Importing bokeh takes longer than many a short run's work.
    """
    scheduler.http_application.add_application(_Doorbell(scheduler))


def addresses(scheduler: Scheduler, login_host: str | None = None) -> tuple[str, str]:
    """The `link` and the `tunnel` of a scheduler in this process."""
    url = link(scheduler)
    return url, tunnel(url, socket.gethostname(), login_host)


def link(scheduler: Scheduler) -> str:
    """Where a scheduler in this process has really bound its dashboard."""
    host, port = scheduler.http_server.address, scheduler.http_server.port
    return f"http://{'127.0.0.1' if host == '0.0.0.0' else host}:{port}/status"


def tunnel(dashboard: str, host: str, login_host: str | None = None) -> str:
    """The command that makes a dashboard on `host` appear on the same port of the machine where it is typed."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a node that does not know its users' names
        user = str(os.getuid())
    address = urlsplit(dashboard)
    jump = f" -J {user}@{login_host}" if login_host and login_host != host else ""
    return f"ssh -N{jump} -L {address.port}:{address.hostname}:{address.port} {user}@{host}"


class _Doorbell(Application):
    """Gets the first request that the scheduler has no page for, and puts the dashboard in its own place."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        from distributed.dashboard.scheduler import connect

        router = self._scheduler.http_application
        router.applications = [own for own in router.applications if own is not self]
        connect(router, self._scheduler.http_server, self._scheduler, prefix="/")
        return router.find_handler(request, **options)
