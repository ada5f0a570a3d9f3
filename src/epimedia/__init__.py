"""Epidemic models with media feedback: write the model once, get its analysis.

The names in `__all__` are the public API. They load on first use, so that importing the package,
or asking the command for help, does not wait for the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epimedia.version import __version__ as __version__

if TYPE_CHECKING:
    from epimedia.api.analysis import Analysis, analyze
    from epimedia.api.backtesting import Backtest, backtest
    from epimedia.api.bifurcation import Diagram, bifurcate
    from epimedia.api.comparison import Comparison, compare
    from epimedia.api.conversion import convert
    from epimedia.api.data import Series, data
    from epimedia.api.exploration import explore
    from epimedia.api.fitting import Fit, fit
    from epimedia.api.forecasting import Forecast, forecast
    from epimedia.api.runs import Runs
    from epimedia.api.sensitivity import Sensitivity, sensitivity
    from epimedia.api.simulation import simulate
    from epimedia.api.sweep import Sweep, sweep
    from epimedia.errors import ComputationError, EpimediaError, EpimediaWarning, InputError
    from epimedia.formats.catalogue import load, models, show
    from epimedia.model.model import Model
    from epimedia.papers.reproduction import Reproduction, reproduce

__all__ = [
    "Analysis",
    "Backtest",
    "Comparison",
    "ComputationError",
    "Diagram",
    "EpimediaError",
    "EpimediaWarning",
    "Fit",
    "Forecast",
    "InputError",
    "Model",
    "Reproduction",
    "Runs",
    "Sensitivity",
    "Series",
    "Sweep",
    "analyze",
    "backtest",
    "bifurcate",
    "compare",
    "convert",
    "data",
    "explore",
    "fit",
    "forecast",
    "load",
    "models",
    "reproduce",
    "sensitivity",
    "show",
    "simulate",
    "sweep",
]

_HOMES = {
    "api.analysis": ("Analysis", "analyze"),
    "api.backtesting": ("Backtest", "backtest"),
    "api.bifurcation": ("Diagram", "bifurcate"),
    "api.comparison": ("Comparison", "compare"),
    "api.conversion": ("convert",),
    "api.data": ("Series", "data"),
    "api.fitting": ("Fit", "fit"),
    "api.forecasting": ("Forecast", "forecast"),
    "api.exploration": ("explore",),
    "api.runs": ("Runs",),
    "api.sensitivity": ("Sensitivity", "sensitivity"),
    "api.simulation": ("simulate",),
    "api.sweep": ("Sweep", "sweep"),
    "errors": ("ComputationError", "EpimediaError", "EpimediaWarning", "InputError"),
    "formats.catalogue": ("load", "models", "show"),
    "model.model": ("Model",),
    "papers.reproduction": ("Reproduction", "reproduce"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
