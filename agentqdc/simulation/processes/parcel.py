"""Users' code for a process that we start ourselves, over its standard input. Messages are never pickled."""

import io
import marshal
import sys
import types
from collections.abc import Iterable
from typing import Any

import cloudpickle

from agentqdc.errors import InputError


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: object) -> Any:
        if isinstance(value, types.CodeType):  # cloudpickle would drop the file name, which errors and traces show
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def parcel(value: object, functions: Iterable[Any] = ()) -> bytes:
    """Pickle ``value``. The modules of ``functions`` travel whole, since the child may be unable to import them."""
    names = {getattr(getattr(function, "func", function), "__module__", "") for function in functions}
    names -= {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in names if name in sys.modules and not name.startswith("agentqdc.")]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(buffer := io.BytesIO()).dump(value)
    except Exception as error:
        raise InputError(
            f"The protocols cannot be handed to other processes: {error}. "
            "Make such objects inside the protocol, or run in one process."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()
