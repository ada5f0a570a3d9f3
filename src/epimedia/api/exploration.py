"""`explore`."""

import asyncio
import threading
import webbrowser
from collections.abc import Mapping
from typing import TYPE_CHECKING

from epimedia.engine.cache import advance_function
from epimedia.engine.request import positive, whole
from epimedia.errors import InputError, needing
from epimedia.formats.catalogue import ModelLike, load
from epimedia.model.schema import composed

if TYPE_CHECKING:
    from epimedia.report.explorer.server import Explorer

_LAST_PORT = 65535


def explore(
    model: ModelLike,
    *,
    scenario: str | None = None,
    values: Mapping[str, float | str] | None = None,
    until: float | None = None,
    port: int = 0,
    browser: bool = True,
    wait: bool | None = None,
) -> "Explorer":
    """Serve a page with a slider for each parameter, on this machine only, and print its address.

    Args:
        model: A Model, the name of a built-in one, or a path.
        scenario: The one that is chosen when the page opens.
        values: Those with which it opens. They win over the scenario.
        until: The horizon with which it opens.
        port: By default, a free one.
        browser: Whether to open the page in the default browser.
        wait: Whether to return only after Ctrl-C. By default it does, except in a notebook.

    The result has the `url`, and `close()` stops the server. It is also a context manager.
    """
    with needing("explore", "Tornado"):
        import tornado  # noqa: F401
    from epimedia.report.explorer.choice import Choice, Subject
    from epimedia.report.explorer.server import Explorer

    if (port := whole("port", port, 0)) > _LAST_PORT:
        raise InputError(f"port must be {_LAST_PORT} or less, not {port}")
    if not isinstance(values := values or {}, Mapping):
        raise InputError('values must map names to values, such as {"beta": 0.3}')
    model, until = load(model), None if until is None else positive("until", until)
    # Any fault is told here in the model's own words, and not later on the page.
    (model if scenario is None else model.with_scenario(scenario)).with_values(values)
    given = {composed(name): x if isinstance(x, str) else float(x) for name, x in values.items()}
    explorer = Explorer(Subject(model, Choice(scenario=scenario, values=given, until=until)), port)
    try:
        print(explorer.url, flush=True)
        advance_function(False)  # on a new machine, each worker would otherwise compile the solver
        explorer._start()
        if browser:
            # A browser that runs in the terminal does not return.
            threading.Thread(target=webbrowser.open, args=[explorer.url], daemon=True).start()
        if not (_is_outside_a_loop() if wait is None else wait):
            return explorer
        explorer._wait()
    except KeyboardInterrupt:
        pass
    except BaseException:
        explorer.close()
        raise
    explorer.close()
    return explorer


def _is_outside_a_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return True
    return False
