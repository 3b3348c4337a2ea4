"""Write a ``[data]`` section for a user to start from."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from symidg.declare.tokens import NAME
from symidg.present.logs.labels import Label, identifier
from symidg.present.logs.units import marks_set_point

#: The name of a column that counts rows, runs or time, and measures nothing.
COUNTER = re.compile(r"(?i).*(header.*|stamp.*|time)|t|index|seq|sample|trial|run|comment")


class Formula(NamedTuple):
    """How a state or a control is computed from the log's ``columns``."""

    channel: str
    text: str
    columns: tuple[str, ...]


def data_block(
    keys: Mapping[str, str],
    formulas: Sequence[Formula],
    absent: Collection[str],
    spare: Sequence[Label],
) -> str:
    """The section as TOML, with ``spare`` labels in place of the ``absent`` names."""
    guesses, left = {}, list(spare)
    for name in absent:
        if label := likeliest(name, left):
            guesses[name] = label.name
            left.remove(label)
    signals = (
        label.name
        for label in left
        if not (label.clock or COUNTER.fullmatch(label.name) or marks_set_point(label.name))
    )
    lines = ["[data]"]
    for key, value in keys.items():
        if value in absent:
            lines.append(f"{key} = {quoted(guesses.get(value, '...'))}  # a guess")
        elif value:
            lines.append(f"{key} = {quoted(value)}")
    lines += ["", "[data.columns]"]
    for channel, text, columns in formulas:
        lacking = [name for name in columns if name in absent]
        for name in lacking:
            guesses[name] = guesses.get(name) or next(signals, "...")
        new = {spelt(name): spelt(guesses[name]) for name in lacking}
        pieces = re.split(rf"(`(?:[^`]|``)+`|(?<![\w.]){NAME.pattern})", text)
        written = "".join(new.get(piece, piece) for piece in pieces)
        key = channel if re.fullmatch(r"[A-Za-z0-9_-]+", channel) else quoted(channel)
        lines.append(f"{key} = {quoted(written)}" + ("  # a guess" if lacking else ""))
    return "\n".join(lines)


def likeliest(name: str, labels: Sequence[Label]) -> Label | None:
    """The label that ``name`` may have been meant for, if any is close."""
    word = identifier(name).lower().lstrip("_")
    if not word:
        return None

    def likeness(label: Label) -> float:
        whole = identifier(label.name).lower().lstrip("_")
        last = identifier(re.split(r"[/.](?=\D)", label.name)[-1]).lower()
        if marks_set_point(label.name) and not marks_set_point(name):
            return 0.0
        if whole.endswith(f"_{word}"):
            return 0.95
        ratio = max(SequenceMatcher(None, word, each).ratio() for each in (whole, last))
        return max(ratio, 0.6 * last.startswith(word))

    best = max((label for label in labels if not label.clock), key=likeness, default=None)
    return best if best and likeness(best) >= 0.6 else None


def spelt(name: str) -> str:
    """A column's name as an expression spells it."""
    return name if NAME.fullmatch(name) else f"`{name.replace('`', '``')}`"


def quoted(text: str) -> str:
    """As a string of TOML."""
    return json.dumps(text, ensure_ascii=False)
