"""Coordinated home energy management.

The names in `__all__` are the library's public interface. Each is imported when it is first used,
so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cohem.api import backtest, bid, open_plan, plan, replay, schedule, settle
    from cohem.coordination.settings import Settings
    from cohem.errors import InputError
    from cohem.live.dispatcher import Dispatcher
    from cohem.live.export import export_policy
    from cohem.live.messages import (
        Decision,
        Measurement,
        Observation,
        Request,
        Revision,
        Setpoint,
        Start,
    )
    from cohem.scenarios.generate import generate
    from cohem.studies.reproduction import reproduce
    from cohem.studies.sweep import sweep

_MODULES = {
    "api": ("plan", "open_plan", "replay", "bid", "schedule", "settle", "backtest"),
    "scenarios.generate": ("generate",),
    "studies.sweep": ("sweep",),
    "studies.reproduction": ("reproduce",),
    "live.export": ("export_policy",),
    "live.dispatcher": ("Dispatcher",),
    "live.messages": (
        "Request",
        "Revision",
        "Measurement",
        "Observation",
        "Decision",
        "Start",
        "Setpoint",
    ),
    "coordination.settings": ("Settings",),
    "errors": ("InputError",),
}
__all__ = [
    "Decision",
    "Dispatcher",
    "InputError",
    "Measurement",
    "Observation",
    "Request",
    "Revision",
    "Setpoint",
    "Settings",
    "Start",
    "backtest",
    "bid",
    "export_policy",
    "generate",
    "open_plan",
    "plan",
    "replay",
    "reproduce",
    "schedule",
    "settle",
    "sweep",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
