"""The chance that a user asks of a log's SLAs."""

import re
from numbers import Real

from ...models import InputError, Policy

DEFAULT_AIM = 0.9
"""The chance that settings are chosen for when no `confidence` is given."""


def checked_confidence(value: object) -> float:
    """A share from 0 up to, but not including, 1. Text such as "90%" is understood."""
    if isinstance(value, str) and (found := re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*%\s*", value)):
        share = float(found[1]) / 100
    elif isinstance(value, Real) and not isinstance(value, bool):
        share = value
    else:
        raise InputError('A confidence is a number such as 0.9, without quotes, or else "90%".')
    if share == 1 or value == 100:
        raise InputError("No log can make it certain that SLAs hold again. Use 0.9, or 0.99.")
    if not 0 <= share < 1:  # pyright: ignore[reportOperatorIssue]
        is_percentage = share is value and 1 < share < 100  # pyright: ignore[reportOperatorIssue]
        fix = f"For {value}%, write {float(share) / 100:g}." if is_percentage else "Use 0.9, say."
        raise InputError(f"A confidence is a chance between 0 and 1. {fix}")
    return float(share)


def raised_for_draws(aim: float, policy: Policy) -> float:
    """A little higher if the policy draws at random, so that other draws will reach `aim`."""
    return aim + (1 - aim) / 4 if aim and policy.is_random else aim
