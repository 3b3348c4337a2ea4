"""Read a game from a TOML file."""

import inspect
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from symidg.declare.game import Game
from symidg.declare.limits import MAX_FILE_SIZE
from symidg.declare.player import Player
from symidg.declare.values import at, expected
from symidg.errors import InputError, check_choice
from symidg.files import PathLike, marked_encoding

#: What word processors and web pages put in place of quotes, blanks and minus signs.
_TYPESET = str.maketrans("“”„‘’\u00a0\u202f\u2009\u3000−–", '"""\'\'    --', "\u200b\ufeff\x1a")


def load_game(path: PathLike) -> Game:
    """Read a game file. Its expressions are parsed, never executed.

    Args:
        path: A TOML file, whose keys are the arguments of ``Game`` and ``Player``.

    Returns:
        The game, checked but not yet compiled.

    Raises:
        InputError: The file cannot be read, or has a fault; the message names the place.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise expected("the path of a game file", path)
    with at(path):
        table = {"name": Path(path).stem, **_parse_toml(_decode(_read(path)))}
        _check_keys(table, Game, ("states", "players"))
        players = table["players"]
        if not isinstance(players, list) or not all(isinstance(item, dict) for item in players):
            raise InputError("Begin each player with [[players]], in double brackets.")
        for number, player in enumerate(players, 1):
            with at(f"player {player.get('name', number)!r}"):
                _check_keys(player, Player, ("name", "controls"))
        table["players"] = [Player(**player) for player in players]
        return Game(**table)


def _read(path: PathLike) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read it: {error.strerror}. Give the path of a game file."
        ) from None
    if len(content) > MAX_FILE_SIZE:
        raise InputError(f"It is past the limit of {MAX_FILE_SIZE} bytes. Is it a log, not a game?")
    return content


def _decode(content: bytes) -> str:
    """The text. Bytes that are not UTF-8 stay as surrogates, which do no harm in a comment."""
    encoding = marked_encoding(content)
    if encoding is None and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8-sig", "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text or text.startswith("{\\rtf"):
        raise InputError("It is not plain text. Save the game as a text file in UTF-8.")
    return re.sub(r"\r+\n?", "\n", text)


def _parse_toml(text: str) -> dict[str, Any]:
    # Typeset characters are replaced only if they must be, so that names may hold them.
    for attempt in (text, text.translate(_TYPESET)):
        try:
            table = tomllib.loads(attempt)
            undecoded = _is_undecoded(table)
        except RecursionError:
            raise InputError("Its brackets or keys nest too deeply for a game file.") from None
        except ValueError as error:
            fault = _syntax_error(str(error), attempt)
        else:
            if undecoded:
                raise _code_page(text)
            return table
    raise fault


def _is_undecoded(value: object) -> bool:
    return bool(re.search(r"(?<!\\)(\\\\)*\\udc", repr(value)))


def _code_page(text: str) -> InputError:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if _is_undecoded(line)]
    number = next((n for n, line in lines if _is_undecoded(line.split("#")[0])), lines[0][0])
    return InputError(
        f"Line {number} is not UTF-8. It may be in a Windows code page, but the file does not say "
        "which; save it as UTF-8."
    )


def _syntax_error(message: str, text: str) -> InputError:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if _is_undecoded(line.split("#")[0]):
        return _code_page(text)
    return InputError(
        f"It is not valid TOML: {message}{f', in {line[:100]!r}' if line else ''}. Put names and "
        "expressions in quotes (single ones round a backslash), write decimals as 0.5, part items "
        "with commas, and give each key once."
    )


def _check_keys(
    table: Mapping[str, Any], owner: Callable[..., Any], needed: tuple[str, ...]
) -> None:
    known = inspect.signature(owner).parameters
    for key in table:
        if key not in known and key in inspect.signature(Game).parameters:
            raise InputError(f"The key {key!r} is the game's; move it above the first [section].")
        check_choice("key", key, known)
    for key in needed:
        if key not in table:
            raise InputError(
                f"The key {key!r} is missing. Add it, or move it out of the [section] above it."
            )
