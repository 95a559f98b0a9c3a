"""Every error that agentqdc raises on purpose. Each takes one message, so that it can cross processes."""

import difflib
import sys
import warnings
from collections.abc import Iterable


class AgentQDCError(Exception):
    """The base of our errors. The command line prints the message and exits with 2."""


class InputError(AgentQDCError, ValueError):
    """A circuit, file, setting or argument is wrong."""


class LimitError(AgentQDCError):
    """The input or the run is larger than a stated limit."""


class ProtocolError(AgentQDCError):
    """An agent's protocol raised an exception, or asked for something that cannot be done."""


class DeadlockError(AgentQDCError):
    """Agents are still waiting, and nothing is left that could wake them."""


class ReceiveTimeout(AgentQDCError, TimeoutError):
    """No message came within the timeout."""


class LinkError(AgentQDCError):
    """A link could not deliver a pair."""


class PeerError(AgentQDCError):
    """Another process of the run is missing, dead, frozen or incompatible."""


def suggest(word: object, known: Iterable[str]) -> str:
    """The sentence that ends an error about an unknown name."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    more = f", and {len(names) - 20:,} more" if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}."


def choose(what: str, word: object, known: Iterable[str]) -> str:
    """Return the known name that ``word`` spells, in any letter case."""
    names = list(known)
    for name in names:
        if isinstance(word, str) and word.strip().lower() == name.lower():
            return name
    raise InputError(f"Unknown {what} {word!r}. {suggest(word, names)}")


def warn(message: str) -> None:
    """Warn at the line of the user's code that called us."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in ("agentqdc", "contextlib", "mesa"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def error_named(kind: str, message: str) -> AgentQDCError:
    """Rebuild an error that another process reported."""
    known = {error.__name__: error for error in AgentQDCError.__subclasses__() if error.__module__ == __name__}
    return known.get(kind, ProtocolError)(message)
