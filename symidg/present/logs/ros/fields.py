"""The numbers and words in a message, each under its path."""

import dataclasses
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from symidg.present.logs.labels import Label

#: A longer array is an image or a scan, and no set of signals.
_LONGEST_ARRAY = 256
_NO_SIGNALS = {"header", "layout", "__msgtype__"}


class _Joint(NamedTuple):
    """An item of an array, found by its name. Publishers need not keep to one order."""

    array: str
    names: str
    name: str


class _Frame(NamedTuple):
    """The transform to a frame, in a list that holds other frames from message to message."""

    name: str


Step = str | int | _Joint | _Frame
_FRAME = "child_frame_id"


class Field(NamedTuple):
    """A channel, and the way to it from a message."""

    label: Label
    steps: tuple[Step, ...]

    def of(self, message: Any) -> object:
        """The value, or NaN if this message lacks it."""
        try:
            for step in self.steps:
                if isinstance(step, _Joint):
                    at = list(_get(message, step.names)).index(step.name)
                    message = _get(message, step.array)[at]
                elif isinstance(step, _Frame):
                    message = message[[_get(each, _FRAME) for each in message].index(step.name)]
                else:
                    message = message[step] if isinstance(step, int) else _get(message, step)
        except (LookupError, ValueError, TypeError):
            return np.nan
        return np.nan if message is None else message


def fields_of(topic: str, message: Any) -> Iterator[Field]:
    """The channels of a decoded ROS message or of a JSON object."""
    for path, steps in _leaves(message, topic, ()):
        # A message of std_msgs has nothing but its data, so the topic is name enough.
        short = topic + path.removeprefix(f"{topic}/data") if steps[:1] == ("data",) else path
        yield Field(Label.at(path, "", *{short} - {path}), steps)


def stamp_of(message: Any) -> int | None:
    """The time in the message's header, in nanoseconds, if it has one."""
    header = _parts(message).get("header")
    stamp = _parts(_parts(header).get("stamp"))
    seconds = stamp.get("sec", stamp.get("secs"))
    if seconds is None:
        return None
    rest = next((stamp[key] for key in ("nanosec", "nsec", "nsecs") if key in stamp), 0)
    return int(seconds) * 10**9 + int(rest)


def _get(message: Any, key: str) -> Any:
    return message[key] if isinstance(message, dict) else getattr(message, key)


def _parts(message: Any) -> Mapping[str, Any]:
    if dataclasses.is_dataclass(message):
        return vars(message)
    return message if isinstance(message, dict) else {}


def _leaves(
    value: Any, path: str, steps: tuple[Step, ...]
) -> Iterator[tuple[str, tuple[Step, ...]]]:
    if isinstance(value, Real | np.bool_ | str):
        yield path, steps
    elif isinstance(value, list | np.ndarray):
        for at, item in enumerate(value if len(value) <= _LONGEST_ARRAY else []):
            if frame := _parts(item).get(_FRAME):
                yield from _leaves(item, f"{path}/{frame.strip('/')}", (*steps, _Frame(frame)))
            elif not isinstance(item, str):
                yield from _leaves(item, f"{path}[{at}]", (*steps, at))
    parts = {key: part for key, part in _parts(value).items() if key not in _NO_SIGNALS}
    key = next((key for key in ("name", "joint_names") if isinstance(parts.get(key), list)), "")
    names = [name for name in parts.get(key, []) if isinstance(name, str)][:_LONGEST_ARRAY]
    for field, part in parts.items():
        if names and field != key and isinstance(part, list | np.ndarray):
            for name, item in zip(names, part, strict=False):
                joint = _Joint(field, key, name)
                yield from _leaves(item, f"{path}/{name}/{field}", (*steps, joint))
        yield from _leaves(part, f"{path}/{field}", (*steps, field))
