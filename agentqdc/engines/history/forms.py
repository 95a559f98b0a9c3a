"""The pure states in which engines carry a history, in the order in which it tries them."""

import pkgutil
from collections.abc import Iterator

from agentqdc.engines.choice import AUTO, PREFERRED, engine_named
from agentqdc.engines.history.pure import PureState


def empty_state(engine: str, asked: str) -> PureState:
    form: type[PureState] = pkgutil.resolve_name(engine_named(engine).carrier)
    return form(is_last=asked != AUTO)


def empty_states(asked: str) -> Iterator[tuple[str, PureState]]:
    """Each with its engine's name. The first is made before the other engines are loaded."""
    names = (name for name in (PREFERRED if asked == AUTO else (asked,)) if engine_named(name).carrier)
    for name in names:
        yield name, empty_state(name, asked)
