"""Results that cannot be changed, down to their dicts and arrays."""

from typing import Any, NoReturn

import numpy as np


class FrozenDict(dict):
    """A dict that refuses changes. Unlike a mapping proxy, it pickles and goes into JSON."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A result cannot be changed; make a copy with dict(...) first.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = _refuse
    setdefault = update = _refuse  # pyright: ignore[reportAssignmentType]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class Frozen:
    """A base for a frozen dataclass, which freezes the contents of its fields too."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            object.__setattr__(self, name, frozen(value))


def frozen(value: Any) -> Any:
    """A read-only form of a dict or an array, or of a tuple that holds some; else the value."""
    if type(value) is dict:
        return FrozenDict({key: frozen(each) for key, each in value.items()})
    if isinstance(value, np.ndarray) and value.flags.writeable:
        value = value.copy()
        value.setflags(write=False)
    elif isinstance(value, tuple):
        members = list(map(frozen, value))
        if any(new is not old for new, old in zip(members, value, strict=True)):
            return getattr(type(value), "_make", tuple)(members)
    return value


def thawed(value: Any) -> Any:
    """A copy of nested dicts and lists that the caller may change."""
    if isinstance(value, dict):
        return {key: thawed(each) for key, each in value.items()}
    return list(map(thawed, value)) if isinstance(value, list) else value
