from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options


def explore(
    model: options.ModelName,
    set_: options.Set = None,
    scenario: options.Scenario = None,
    until: options.Until = None,
    port: Annotated[
        int, typer.Option(metavar="N", show_default=False, help="A free one by default.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
) -> None:
    """Open a local page with a slider for each parameter. Ctrl-C ends it."""
    # The last scenario is left for the page to apply, so that it can be changed there.
    earlier, last = (scenario[:-1], scenario[-1]) if scenario else ([], None)
    em.explore(
        options.chosen_model(model, earlier, None),
        scenario=last,
        values=dict(map(options.setting, set_ or ())),
        until=until,
        port=port,
        browser=not no_browser,
        wait=True,
    )
