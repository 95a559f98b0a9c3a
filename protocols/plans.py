"""Working out once what every QPU of a protocol would work out alike."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from agentqdc.hardware.network import Network

T = TypeVar("T")

_plans: weakref.WeakKeyDictionary[Network, dict[object, Any]] = weakref.WeakKeyDictionary()


def planned(make: Callable[..., T], network: Network, *arguments: object) -> T:
    """``make(network, *arguments)``, a pure function that n QPUs would otherwise each take time n to work out."""
    plans, key = _plans.setdefault(network, {}), (make, *arguments)
    try:
        plan: T | None = plans.get(key)
    except TypeError:  # something that cannot be a key, which ``make`` will refuse by name
        return make(network, *arguments)
    if plan is None:
        plan = plans[key] = make(network, *arguments)
    return plan
