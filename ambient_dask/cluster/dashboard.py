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
    scheduler.http_application.add_application(_DashboardLoader(scheduler))


def addresses(scheduler: Scheduler, login_host: str | None = None) -> tuple[str, str]:
    """The dashboard's URL and the ssh command that reaches it, for a scheduler in this process."""
    url = link(scheduler)
    return url, tunnel(url, socket.gethostname(), login_host)


def link(scheduler: Scheduler) -> str:
    """Where a scheduler in this process has really bound its dashboard."""
    server = scheduler.http_server
    host = "127.0.0.1" if server.address == "0.0.0.0" else server.address
    return f"http://{host}:{server.port}/status"


def tunnel(dashboard: str, host: str, login_host: str | None = None) -> str:
    """The command that makes a dashboard on `host` appear on the same port of the machine where it is typed."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a node that does not know its users' names
        user = str(os.getuid())
    address = urlsplit(dashboard)
    forwarding = f"{address.port}:{address.hostname}:{address.port}"
    # A compute node can usually be reached only through a login node.
    jump = f" -J {user}@{login_host}" if login_host and login_host != host else ""
    return f"ssh -N{jump} -L {forwarding} {user}@{host}"


class _DashboardLoader(Application):
    """Receives the first request that the scheduler has no page for, and replaces itself with the dashboard."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        from distributed.dashboard.scheduler import connect

        router = self._scheduler.http_application
        router.applications = [application for application in router.applications if application is not self]
        connect(router, self._scheduler.http_server, self._scheduler, prefix="/")
        return router.find_handler(request, **options)
