"""Command lines that are nearly right get the line that was meant."""

import itertools
import shlex
from pathlib import Path
from typing import Any

from typer.core import TyperCommand, TyperGroup

from agentqdc.files import demo_material

_OPENED_BY = {".qasm": "run", ".py": "demo", ".stim": "qec", ".jsonl": "view"}
_ASSIGNING = ("--set", "--param", "--force")


class Commands(TyperGroup):
    """Knows ``agentqdc help``, and a file or a demo whose command was left out."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] == "help":
            if len(args) == 1:
                print(ctx.get_help())
                ctx.exit()
            args = [args[1], "--help"]
        if args[0] not in self.commands and (command := _command_for(args[0])):
            ctx.fail(f"{args[0]!r} is not a command. Try: agentqdc {command} {shlex.join(args)}")
        return super().resolve_command(ctx, args)


def _command_for(word: str) -> str | None:
    demos = {path.stem for path in demo_material() if path.suffix == ".py"}
    return "demo" if word.replace("-", "_") in demos else _OPENED_BY.get(Path(word).suffix.lower())


class Command(TyperCommand):
    """Says where a word that is left over came from."""

    allow_extra_args = True

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = list(args)
        left = super().parse_args(ctx, args)
        if left:
            ctx.fail(f"Unexpected {shlex.join(left)}. {self._advice(words, left)}".strip())
        return left

    def _advice(self, words: list[str], left: list[str]) -> str:
        is_switch = {flag: getattr(each, "is_flag", False) for each in self.params for flag in each.opts}
        for place, flag in enumerate(words):
            if flag.startswith("--") and flag in is_switch:
                after = list(itertools.takewhile(lambda word: not word.startswith("--"), words[place + 1 :]))
                if advice := _switch_advice(flag, after, left) if is_switch[flag] else _value_advice(flag, after, left):
                    return advice
        return ""


def _switch_advice(flag: str, after: list[str], left: list[str]) -> str:
    if flag == "--processes" and after and after[0].isdigit():
        return f"--processes takes no number. For so many processes, write --max-processes {after[0]}."
    return f"{flag} takes no value." if after[:1] == left[:1] else ""


def _value_advice(flag: str, after: list[str], left: list[str]) -> str:
    if len(after) < 2:
        return ""
    if flag in _ASSIGNING:
        name, _, value = after[0].partition("=")
        if not value:
            value = next(filter(None, (word.lstrip("=") for word in after[1:])), "VALUE")
            return f"Write {flag} {name}={value}, with no space."
        if "=" in after[1]:
            return f"Write {flag} before each: {flag} {after[0]} {flag} {after[1]}"
    return f'A value with spaces needs quotes, as in {flag} "{" ".join(after)}".' if after[1:] == left else ""
