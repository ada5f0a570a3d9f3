"""The server's hold on a worker.

Workers are processes, since algebra holds the interpreter lock and a thread cannot be stopped.
"""

import asyncio
import os
import pickle
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import Callable
from contextlib import suppress

from epimedia.report.explorer.choice import Choice, Subject
from epimedia.report.explorer.jobs import JOBS
from epimedia.report.explorer.worker import failures

Client = Callable[[str], None]  # takes an answer

# Work that nobody waits for any more is let run for about as long as a new process takes to start.
_PATIENCE = 2.0
_LONGEST_LINE = 2**28
# Collecting garbage would be a quarter of the time that the imports take.
_PROGRAM = f"import gc, sys; gc.disable(); import {__package__}.worker as w; w.main(sys.argv[1])"


class Worker:
    """Keeps only each client's latest request, so no queue can build up."""

    def __init__(self, job: str, subject: Subject) -> None:
        self._job, self._subject = job, subject
        self._waiting: dict[Client, tuple[int, Choice]] = {}
        self._has_request = asyncio.Event()
        self._serving: Client | None = None
        self._deadline: asyncio.Timeout | None = None
        self._process: Process | None = None

    def ask(self, client: Client, serial: int, choice: Choice) -> None:
        self._waiting[client] = serial, choice
        self._has_request.set()
        self._lose_interest(client)

    def forget(self, client: Client) -> None:
        self._waiting.pop(client, None)
        self._lose_interest(client)

    def _lose_interest(self, client: Client) -> None:
        if client == self._serving and self._deadline and self._deadline.when() is None:
            self._deadline.reschedule(asyncio.get_running_loop().time() + _PATIENCE)
            self._send(None)

    async def serve(self) -> None:
        """Until it is cancelled."""
        try:
            with suppress(OSError, EOFError):  # the first request tries again, and says so
                await self._start()
            while True:
                await self._has_request.wait()
                self._has_request.clear()
                while self._waiting:
                    await self._answer(next(iter(self._waiting)))
        finally:
            await self._stop()

    async def _answer(self, client: Client) -> None:
        request = self._waiting[client]
        try:
            if self._process is None:
                return await self._start()
            del self._waiting[client]
            async with asyncio.timeout(None) as self._deadline:
                self._serving = client
                await self._exchange(request, client)
        except TimeoutError:
            await self._stop()
        except (OSError, EOFError, ValueError):
            await self._stop()
            if self._waiting.get(client) is request:
                del self._waiting[client]
            cause = "the process that computes this has stopped, perhaps for lack of memory"
            for line in failures(list(JOBS[self._job]), request[0], cause):
                client(line)
        finally:
            self._serving = None

    async def _start(self) -> None:
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            "OPENBLAS_NUM_THREADS": "1",
        }
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", _PROGRAM, self._job),
            stdin=PIPE,
            stdout=PIPE,
            stderr=DEVNULL,
            env=environment,
            limit=_LONGEST_LINE,
            process_group=0,  # out of reach of Ctrl-C, which in a notebook is meant for a cell
        )
        await self._exchange(self._subject, lambda line: None)

    def _send(self, message: object) -> None:
        assert self._process and self._process.stdin
        self._process.stdin.write(pickle.dumps(message))

    async def _exchange(self, message: object, client: Client) -> None:
        assert self._process and self._process.stdout
        self._send(message)
        while line := (await self._process.stdout.readuntil()).strip():
            client(line.decode())

    async def _stop(self) -> None:
        self._serving = None
        if process := self._process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
            self._process = None
