"""What a log holds, in words: its channels, units, rates and runs."""

from collections.abc import Iterator, Sequence

from symidg.declare.time_units import TIME_UNITS
from symidg.files import PathLike
from symidg.present.logs.advice import data_block, spelt
from symidg.present.logs.tally import Inventory, Tally, data_keys, inventories
from symidg.present.logs.wanted import Wanted


def describe_logs(paths: Sequence[PathLike], wanted: Wanted | None = None) -> str:
    """Each log's channels, then a ``[data]`` section to start from: for a game's ``wanted``."""
    lines: list[str] = []
    logs = inventories(paths, wanted)
    for log in logs:
        count = len(set(log.channels) if log.runs > 1 else log.channels)
        runs = max(log.runs, *(tally.runs for tally in log.tallies))
        lines.append(f"{log.name}: {_some(count, 'channel')}, {_some(runs, 'run')}")
        lines += [line for tally in log.tallies for line in ("", *_lines(tally))] + [""]
    lines += _advice([tally for log in logs for tally in log.tallies], wanted)
    notes = notes_on_joining(logs, wanted)
    return "\n".join([*lines, "", *notes] if notes else lines)


def notes_on_joining(logs: Sequence[Inventory], wanted: Wanted | None = None) -> list[str]:
    """As comments, so that they can stand in a game file."""
    tallies, notes = [tally for log in logs for tally in log.tallies], []
    lacking = not wanted or any(wanted.absent(log.labels) for log in logs)
    if any(tally.sparse for tally in tallies) and len(tallies) == len(logs):
        notes.append("# Rows hold different channels; read them with --join.")
    elif len({frozenset(log.channels) for log in logs}) > 1 and lacking:
        notes.append("# If the logs hold different channels of one recording, give --join.")
    if len({tally.bare_unit for tally in tallies} - {""}) > 1:
        notes += [
            "# The clocks seem to differ in unit, but time_unit is for all that state none.",
            "# Put each one's unit in its name, as in time_us.",
        ]
    return notes


def _advice(tallies: Sequence[Tally], wanted: Wanted | None) -> list[str]:
    labels, keys = [label for tally in tallies for label in tally.labels], data_keys(tallies)
    lines = ["A start for the game file:", ""]
    if wanted:
        given = {"time_unit": wanted.time_unit, "run": wanted.run or ""}
        keys |= {key: value for key, value in given.items() if value}
        unfit = {*keys.values(), *(name for tally in tallies for name in tally.texts)}
        spare = [label for label in wanted.spare(labels) if label.name not in unfit]
        lines.append(data_block(keys, wanted.formulas, wanted.absent(labels), spare))
    else:
        names = [name for tally in tallies for name in tally.signals if name != keys["run"]]
        lines.append(data_block(keys, [], [], []))
        lines += [f"# STATE_OR_CONTROL = '{spelt(name)}'" for name in names[:3]]
    return lines


def _lines(tally: Tally) -> Iterator[str]:
    part = "" if tally.done >= 1 else f" (the first {tally.done:.0%})"
    yield f"{tally.name}: {_some(tally.rows, 'row')}{part}"
    scale = float(TIME_UNITS[tally.unit_guess or "s"])
    if tally.clock is None:
        yield "  There is no time column."
    else:
        start, end = tally.least[-1] * scale, tally.most[-1] * scale
        yield f"  Time: {tally.clock.text}, from {start:.10g} s to {end:.10g} s"
        if tally.unit_guess:
            yield f"  It states no unit; {tally.unit_guess} is a guess from its steps. Check it."
        elif tally.bare:
            yield "  It states no unit, and is read as seconds."
    if tally.steps_back:
        yield f"  The time steps back {_some(tally.steps_back, 'time')}; each starts a run."
    if tally.run_column:
        count = len(tally.run_names[tally.channels.index(tally.run_column)])
        yield f"  The column {tally.run_column} names {_some(count, 'run')}."
    table = [("Channel", "Unit", "Samples", "Rate", "Range")]
    for at, name in enumerate(tally.channels):
        step = tally.steps[at] * scale
        extent = f"{tally.least[at]:.4g} to {tally.most[at]:.4g}" if tally.counts[at] else ""
        rate = f"{float(f'{1 / step:.4g}'):g} Hz" if step > 0 else ""
        cells = (tally.units[at], str(tally.counts[at]), rate)
        table.append((name, *cells, "text" if tally.worded[at] else extent))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()


def _some(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
