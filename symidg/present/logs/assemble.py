"""Make the one table that a game reads from the groups of channels that a recording has."""

from collections.abc import Sequence
from dataclasses import replace

from symidg.errors import InputError
from symidg.present.logs.advice import likeliest
from symidg.present.logs.join import JoinedTable
from symidg.present.logs.labels import OWN_CLOCK, unit_suffix
from symidg.present.logs.table import Group, Table, warn
from symidg.present.logs.timing import TimedTable
from symidg.present.logs.wanted import Wanted


def assemble(
    groups: Sequence[Group], wanted: Wanted, name: str, stems: Sequence[str] = ()
) -> Table:
    """The wanted columns, joined on time if need be. ``stems`` name each group's file."""
    table = _assembled(groups, wanted, name, stems)
    labels = [
        label.in_file(stems[index] if stems else "")
        for index, group in enumerate(groups)
        for label in group.labels
    ]
    if wanted.time and not wanted.closest(wanted.time, labels):
        used = table.layout.labels[-1] if table.layout.timed else None
        named = [x._replace(clock=False) for x in wanted.spare(labels) if x.name != OWN_CLOCK.name]
        close = likeliest(wanted.time, named)
        # One game may serve both text logs and formats whose clock has no name.
        if close or not (used and used.clock):
            instead = f"the time is taken from {used.text!r}" if used else "it has no times"
            hint = f" Did you mean {close.name!r}?" if close else ""
            warn(
                f"{name} has no column {wanted.time!r}, so {instead}.{hint} Correct time in the "
                "game's [data] section."
            )
    return table


def _assembled(groups: Sequence[Group], wanted: Wanted, name: str, stems: Sequence[str]) -> Table:
    if len(groups) == 1 and not wanted.join:
        return TimedTable(groups[0].table(wanted.layout(groups[0].labels, groups[0].name)))
    joining = replace(wanted, join=True)
    shares = _shares(groups, joining, name, stems)
    layouts = {
        at: joining.laid_out(share, groups[at].labels, groups[at].name)
        for at, share in shares.items()
    }
    tables: list[Table] = [TimedTable(groups[at].table(layouts[at])) for at in layouts]
    untimed = [table for table in tables if not table.layout.timed]
    if untimed and len(tables) > 1:
        raise InputError(
            f"{untimed[0].name} has no time, so it cannot be joined with other channels. Name its "
            "time column with time in the game's [data] section."
        )
    if len(tables) == 1 and (untimed or not wanted.join):
        return tables[0]
    return JoinedTable(name, tables, wanted)


def _shares(
    groups: Sequence[Group], wanted: Wanted, name: str, stems: Sequence[str]
) -> dict[int, dict[str, int]]:
    """By the index of each group that is needed, its position for each name that it serves."""
    places = [(index, at) for index, each in enumerate(groups) for at in range(len(each.labels))]
    labels = [
        groups[index].labels[at].in_file(stems[index] if stems else "") for index, at in places
    ]
    if wanted.absent(labels):
        raise wanted.refusal(labels, name)
    shares: dict[int, dict[str, int]] = {}
    common = []
    for word in wanted.required + wanted.optional:
        found = [places[at] for at in wanted.closest(word, labels)]
        if found and (word == wanted.run or _is_time(found[0], groups, wanted)):
            common.append((word, found))
        elif found:
            wanted.only(word, labels, name)
            shares.setdefault(found[0][0], {})[word] = found[0][1]
    # Any group may have its own time and its own column of runs.
    for word, found in common:
        needed = [place for place in found if place[0] in shares] or found[:1]
        for index, at in needed[: 1 if unit_suffix(word) else None]:
            wanted.only(word, groups[index].labels, groups[index].name)
            shares.setdefault(index, {})[word] = at
    return shares


def _is_time(place: tuple[int, int], groups: Sequence[Group], wanted: Wanted) -> bool:
    index, at = place
    return wanted.time_among(groups[index].labels, groups[index].name) == at
