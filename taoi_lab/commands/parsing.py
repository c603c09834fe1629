"""From the words that people type to a command's flags."""

import dataclasses
import typing
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import tyro

from taoi_gym.errors import InputError, choice, spelled, symbol_meant, typed_number


def _innermost(kind: Any) -> Any:
    """What each word of a flag is, inside lists and optional types."""
    inner = typing.get_args(kind)
    return _innermost(inner[0]) if inner and typing.get_origin(kind) is not Literal else kind


def _kinds(flags: Any) -> Iterator[tuple[str, Any]]:
    for name, kind in typing.get_type_hints(flags).items():
        yield from _kinds(kind) if dataclasses.is_dataclass(kind) else [(name, _innermost(kind))]


def _plain(word: str, kind: Any) -> str:
    """A flag's value as tyro reads it."""
    if typing.get_origin(kind) is Literal and word != "None":
        return choice("value", word, typing.get_args(kind))
    if kind not in (int, float) or word.lstrip("-").isdecimal():
        return word
    value = typed_number(word, share=kind is float)
    if kind is int and not value.is_integer():
        raise InputError(f"{word!r} is not a whole number")
    return repr(kind(value))


def _plain_words(words: Sequence[str], kinds: dict[str, Any]) -> Iterator[str]:
    name = ""
    for word in words:
        flag, equals, value = "", "", word
        if word.startswith("-") and word.lstrip("-")[:1].isalpha():
            flag, equals, value = word.partition("=")
            name = flag.lstrip("-").replace("-", "_")
            if (field := symbol_meant(name)) in kinds:
                raise InputError(f"{flag} is the paper's symbol; did you mean {spelled(field)}?")
        try:
            yield flag + equals + (value and _plain(value, kinds.get(name)))
        except InputError as error:
            raise InputError(f"{spelled(name)}: {error}") from None


def parse(flags: type, words: Sequence[str], program: str, description: str) -> Any:
    markers = tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone
    plain = list(_plain_words(words, dict(_kinds(flags))))
    return tyro.cli(flags, args=plain, prog=program, description=description, config=markers)
