"""Which scheduler weights meet my latency targets?

The names that most users need are here. The rest are in `queuetune.models`, `queuetune.optimize`,
`queuetune.games` and `queuetune.studies`. Each is imported when it is first used.
"""

from importlib import import_module
from typing import Any

_PACKAGES = ("models", "optimize", "games", "studies")
_HOMES = {
    "ClosedLoop": "models",
    "Cpus": "models",
    "Exponential": "models",
    "InputError": "models",
    "JobClass": "models",
    "Policy": "models",
    "Pool": "models",
    "Trace": "models",
    "Workload": "models",
    "evaluate": "models",
    "compare": "optimize",
    "tune": "optimize",
    "Study": "studies",
    "load_study": "studies",
    "starter_study": "studies",
}

__all__ = list(_HOMES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return ["__version__", *_PACKAGES, *_HOMES]
