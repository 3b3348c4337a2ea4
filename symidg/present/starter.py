"""A game file to start from, made from the columns of some logs."""

import re
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

from symidg.emit.templates import render
from symidg.errors import InputError
from symidg.files import PathLike
from symidg.present.logs.advice import COUNTER, Formula, data_block, quoted, spelt
from symidg.present.logs.contents import notes_on_joining
from symidg.present.logs.tally import Inventory, data_keys, inventories
from symidg.present.logs.units import in_degrees, marks_set_point

#: Of a log with more channels, the rest are only listed, and only so many of them.
_MOST_OF_A_KIND, _MOST_LISTED = 12, 100
_CONTROL = re.compile(
    r"(?i)(^|_)(u|f|tau|force|torque|thrust|effort|input|control|ctrl|action|cmd|command|pwm|duty"
    r"|voltage|current|throttle|brake|stick|steer|steering)\d*(_|$)"
)
_CONTROL_UNIT = re.compile(r"[mk]?N[ ·*.]?m?")
_DISTURBANCE = re.compile(r"(?i)(^|_)(dis|dist|disturbance|wind|curvature)\d*(_|$)")


class _Column(NamedTuple):
    #: As ``[data.columns]`` finds it, and as the game calls it.
    heading: str
    name: str
    unit: str

    @property
    def formula(self) -> Formula:
        text = spelt(self.heading) + "*pi/180" * in_degrees(self.unit)
        return Formula(self.name, text, (self.heading,))

    @property
    def kind(self) -> str:
        if marks_set_point(self.heading) or _DISTURBANCE.search(self.name):
            return "signal"
        acts = _CONTROL.search(self.name) or _CONTROL_UNIT.fullmatch(self.unit)
        return "control" if acts else "state"


def starter_file(paths: Sequence[PathLike]) -> str:
    """The TOML. Its dynamics are blanks, so it is refused until they are filled in."""
    logs = inventories(paths)
    keys = data_keys([tally for log in logs for tally in log.tallies])
    columns = list(_columns(logs, keys["run"]))
    if not columns:
        raise InputError(
            f"No channel of {logs[0].name} changes, so it shows no motion. Give a log with the "
            "states and controls; symidg inspect lists what this one holds."
        )
    states, controls, signals = (
        [column for column in columns if column.kind == kind][:_MOST_OF_A_KIND]
        for kind in ("state", "control", "signal")
    )
    # Logs mostly have the states first and the controls last.
    if not states:
        states = [(controls or signals).pop(0)]
    if not controls and len(states) > 1:
        controls = [states.pop()]
    used = [*states, *signals, *controls]
    unused = [column.formula.text for column in columns if column not in used]
    lacking = [] if controls else [_unique("u", [column.name for column in used])]
    return render(
        "init/game.toml",
        log=quoted(logs[0].name),
        states=[column.name for column in states],
        controls=[column.name for column in controls] or lacking,
        signals=[column.name for column in signals],
        references=[column.name for column in signals if marks_set_point(column.heading)],
        lacking=lacking,
        data=data_block(keys, [column.formula for column in used], [], []),
        guessed_unit=keys["time_unit"],
        timed=bool(keys["time"]),
        unused=[*map(quoted, unused[:_MOST_LISTED])],
        unlisted=len(unused[_MOST_LISTED:]),
        notes=notes_on_joining(logs),
    )


def _columns(logs: Sequence[Inventory], run: str) -> Iterator[_Column]:
    """Those that hold numbers which change, each under a name of its own."""
    units = {
        heading: unit
        for log in logs
        for tally in log.tallies
        for heading, unit in zip(tally.channels, tally.units, strict=False)
        if heading in tally.signals and heading != run and not COUNTER.fullmatch(heading)
    }
    taken = ["pi"]  # which turns degrees into radians
    for heading, unit in units.items():
        words = "_".join(re.findall(r"[A-Za-z0-9]+", heading))
        taken.append(_unique(words if words[:1].isalpha() else f"x{words}", taken))
        yield _Column(heading, taken[-1], unit)


def _unique(name: str, taken: Sequence[str]) -> str:
    others = (f"{name}_{number}" for number in count(2))
    return next(each for each in others if each not in taken) if name in taken else name
