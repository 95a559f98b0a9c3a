"""Messages as msgpack-ready values, keeping their types. Unpacking imports nothing and calls no user code."""

import dataclasses
import inspect
import itertools
import operator
import sys
from collections.abc import Callable, Collection, Iterator
from typing import Any, Protocol

import msgspec
import numpy as np

from agentqdc.errors import ProtocolError

# A scalar travels as itself; anything else as a list that starts with one of these.
_LIST, _TUPLE, _SET, _FROZENSET, _DICT, _RECORD, _BIG_INT, _COMPLEX, _ARRAY, _SPECIAL, _FLAT = range(11)
_SCALARS = frozenset({type(None), bool, float, str, bytes})
_CODES: dict[type, int] = {list: _LIST, tuple: _TUPLE, set: _SET, frozenset: _FROZENSET}
_SHORT = 16
_set_field = object.__setattr__  # also for frozen classes, and past any hook of theirs
_COLLECTIONS = (list, tuple, set, frozenset)
_Reader = Callable[[Any], tuple[Any, ...]]


class Flat(msgspec.Struct, array_like=True, tag=True, frozen=True, gc=False):
    """A frequent message of the library's, of numbers and text alone.

    It needs no packing unless a number exceeds 64 bits: msgspec encodes it as its class's name and its fields.
    """


class Specials(Protocol):
    """Packs the values that the runtime does not know, such as deferred bits."""

    def pack_special(self, value: object) -> Any:
        """Return plain data for ``value``, or None if it cannot travel."""

    def unpack_special(self, packed: Any) -> object: ...


class Codec:
    """Packs plain data, NumPy arrays, named tuples and dataclasses of those."""

    def __init__(self) -> None:
        self.flat_classes: dict[str, type[Flat]] = {}
        """By name: those met so far."""
        self._layouts: dict[type, tuple[str, tuple[str, ...], _Reader]] = {}
        self._classes: dict[str, tuple[type, tuple[str, ...]]] = {}

    def pack(self, value: Any, specials: Specials) -> Any:
        kind = type(value)
        if kind is int:
            return value if -(2**63) <= value < 2**64 else [_BIG_INT, hex(value)]
        if kind in _SCALARS:
            return value
        if layout := self._layouts.get(kind):
            packed: list[Any] = [_RECORD, layout[0]]
            items = layout[2](value)
        elif kind in _CODES:
            packed, items = [_CODES[kind]], value
            if len(items) > _SHORT and _is_plain(items):
                return [*packed, *items]
        elif isinstance(value, Flat):
            packed, items = [_FLAT, kind.__name__], msgspec.structs.astuple(value)
        else:
            special = specials.pack_special(value)
            return self._pack_rare(value, specials) if special is None else [_SPECIAL, special]
        for item in items:
            is_plain = 0 <= item < 2**64 if type(item) is int else type(item) in _SCALARS
            packed.append(item if is_plain else self.pack(item, specials))
        return packed

    def _pack_rare(self, value: Any, specials: Specials) -> Any:
        kind = type(value)
        if isinstance(value, dict):
            return [_DICT, *self.pack(list(itertools.chain.from_iterable(value.items())), specials)[1:]]
        if kind is complex:
            return [_COMPLEX, value.real, value.imag]
        if isinstance(value, np.generic) and value.dtype.kind in "biufcU" and type(value.item()) is not kind:
            return self.pack(value.item(), specials)
        if kind is np.ndarray and value.dtype.kind in "biufc":
            return [_ARRAY, value.dtype.str, value.shape, value.tobytes()]
        if layout := _layout(kind):
            self._layouts[kind] = *layout, _reader(layout[1])
            self._classes[layout[0]] = kind, layout[1]
            return self.pack(value, specials)
        if inspect.iscoroutine(value):
            value.close()
            raise ProtocolError(f"This holds a call to {value.__name__}() that was not awaited. Put `await` before it.")
        raise ProtocolError(
            f"A {kind.__name__} cannot leave its agent. Use numbers, text, bits, arrays, "
            "or lists, tuples, dicts and dataclasses of those."
        )

    def unpack(self, packed: Any, specials: Specials) -> Any:
        if type(packed) is not list:
            return packed
        code = packed[0]
        if code == _RECORD:
            kind, fields = self._classes.get(packed[1]) or self._find(packed[1])
            values = packed[2:]
            if list in map(type, values):
                values = [self.unpack(item, specials) if type(item) is list else item for item in values]
            if len(values) != len(fields):
                raise ProtocolError(f"A message holds a malformed {kind.__name__}.")
            if issubclass(kind, tuple):
                return tuple.__new__(kind, values)
            record: object = object.__new__(kind)
            for place, field in enumerate(fields):
                _set_field(record, field, values[place])
            return record
        if code == _SPECIAL:
            return specials.unpack_special(packed[1])
        if code == _BIG_INT:
            return int(packed[1], 16)
        if code == _COMPLEX:
            return complex(packed[1], packed[2])
        if code == _ARRAY:
            return np.frombuffer(packed[3], dtype=packed[1]).reshape(packed[2]).copy()
        items = packed[1:]
        if list in map(type, items):
            items = [self.unpack(item, specials) if type(item) is list else item for item in items]
        if code == _DICT:
            return dict(zip(items[::2], items[1::2], strict=True))
        if code == _FLAT or type(code) is str:
            name, *values = items if code == _FLAT else packed
            return self._flat_class(name)(*values)
        return _COLLECTIONS[code](items)

    def _flat_class(self, name: str) -> type[Flat]:
        self.flat_classes.update({kind.__name__: kind for kind in Flat.__subclasses__()})
        if name not in self.flat_classes:
            raise ProtocolError(f"A message holds a {name}, which is not known here. Import agentqdc.protocols first.")
        return self.flat_classes[name]

    def _find(self, label: str) -> tuple[type, tuple[str, ...]]:
        """Find a record class among those already defined here. Its label includes its fields."""
        module, name, _ = label.split(":")
        for kind in _candidates(module, name):
            if (layout := _layout(kind)) and layout[0] == label:
                self._classes[label] = kind, layout[1]
                return kind, layout[1]
        raise ProtocolError(f"A message holds a {name}, which is not defined here. Define it at the top of the file.")


def _is_plain(items: Collection[Any]) -> bool:
    """Whether all travel as they are. For many items, msgspec finds that out sooner than a loop."""
    if not _SCALARS.issuperset(set(map(type, items)) - {int}):
        return False
    try:
        msgspec.msgpack.encode(items)
    except OverflowError:
        return False
    return True


def _layout(kind: type) -> tuple[str, tuple[str, ...]] | None:
    if dataclasses.is_dataclass(kind):
        fields = tuple(field.name for field in dataclasses.fields(kind))
    elif issubclass(kind, tuple) and hasattr(kind, "_fields"):
        fields = kind._fields
    else:
        return None
    return f"{kind.__module__}:{kind.__name__}:{','.join(fields)}", fields


def _reader(fields: tuple[str, ...]) -> _Reader:
    if len(fields) > 1:
        return operator.attrgetter(*fields)
    return (lambda record: (getattr(record, fields[0]),)) if fields else (lambda record: ())


def _candidates(module: str, name: str) -> Iterator[type]:
    named = getattr(sys.modules.get(module), "__dict__", {}).get(name)
    if isinstance(named, type):
        yield named
    # Classes made inside a function or a notebook have no importable name. The newest comes first.
    unvisited: list[type] = [object]
    while unvisited:
        kind = unvisited.pop()
        if kind.__name__ == name:
            yield kind
        unvisited += type.__subclasses__(kind)
