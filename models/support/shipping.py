"""Send a user's object to a worker process, even if it holds lambdas."""

import pickle
from dataclasses import fields
from typing import Any


def by_value(thing: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns for a dataclass, so that its functions travel with it."""
    import cloudpickle

    values = {each.name: getattr(thing, each.name) for each in fields(thing)}
    return _rebuilt, (cloudpickle.dumps((type(thing), values)),)


def _rebuilt(content: bytes) -> Any:
    kind, values = pickle.loads(content)
    return kind(**values)
