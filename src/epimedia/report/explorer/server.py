"""The server's life: in a thread with its own event loop, so that a notebook's is left alone."""

import asyncio
import errno
import os
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Self

from tornado.httpserver import HTTPServer

from epimedia.errors import InputError
from epimedia.report.explorer.choice import Subject
from epimedia.report.explorer.jobs import JOBS
from epimedia.report.explorer.page import page_of
from epimedia.report.explorer.routes import application
from epimedia.report.explorer.workers import Worker

_LOOPBACK = "127.0.0.1"


class Explorer:
    """A page that is being served at `url`, until `close` is called or Python ends."""

    def __init__(self, subject: Subject, port: int) -> None:
        self._subject, self._page = subject, page_of(subject)
        try:
            self._socket = socket.create_server((_LOOPBACK, port))
        except OSError as error:
            cause = os.strerror(error.errno or 0).lower()
            cause = "it is already in use" if error.errno == errno.EADDRINUSE else cause
            hint = "Choose another, or leave the port out to get a free one."
            raise InputError(f"cannot listen on port {port}: {cause}\n{hint}") from None
        self._port = self._socket.getsockname()[1]
        self.url = f"http://{_LOOPBACK}:{self._port}/"
        self._closing: Future[None] = Future()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="epimedia explorer", daemon=True)

    def close(self) -> None:
        """Stop the server and its workers."""
        if not self._closing.done():
            self._closing.set_result(None)
        if self._thread.ident is not None:
            self._closed.wait()
        self._socket.close()

    def _start(self) -> None:
        self._thread.start()

    def _wait(self) -> None:
        # In short spells, since Windows does not hear Ctrl-C during one.
        while not self._closed.wait(0.25):
            pass

    def _run(self) -> None:
        try:
            asyncio.run(self._serve())
        finally:
            self._closed.set()

    async def _serve(self) -> None:
        workers = {job: Worker(job, self._subject) for job in JOBS}
        routes = application(self._subject.model, self._page, workers, self._port)
        server = HTTPServer(routes, max_header_size=2**20, max_body_size=2**10)
        self._socket.setblocking(False)
        server.add_socket(self._socket)
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(worker.serve()) for worker in workers.values()]
            await asyncio.wrap_future(self._closing)
            server.stop()
            for connection in list(routes.settings["sockets"]):
                connection.close(1001)
            for task in tasks:
                task.cancel()
        with suppress(TimeoutError):
            await asyncio.wait_for(server.close_all_connections(), 1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}{', closed' * self._closing.done()}>"
