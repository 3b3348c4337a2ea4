"""MATLAB files. Each version is read into a tree, whose layout then tells the channels."""

from pathlib import Path

from symidg.errors import InputError
from symidg.present.logs.columns import runs_of
from symidg.present.logs.mat.layouts import bundles_by_run
from symidg.present.logs.mat.tree import OBJECT
from symidg.present.logs.table import Run, reading, require
from symidg.present.logs.wanted import Wanted


def open_mat(name: str, path: Path, wanted: Wanted, hdf5: bool) -> list[Run]:
    """The runs in a file of version 7.3 if ``hdf5``, and else of any earlier one."""
    if hdf5:
        require("mat", name, "a MATLAB file of version 7.3 (save with -v7 gives an older)", "h5py")
        from symidg.present.logs.mat.hdf5 import read_tree
    else:
        from symidg.present.logs.mat.classic import read_tree
    with reading(name, Exception):
        tree = read_tree(path)
        if tree and all(node is OBJECT for node in tree.values()):
            raise InputError(
                f"{name} holds only MATLAB objects, such as a table or a timeseries. Save plain "
                "arrays, or export the table with writetable."
            )
        trials = bundles_by_run(tree, wanted)
        runs: list[Run] = []
        for index, bundles in enumerate(trials):
            title = f"{name}, run {index}" if len(trials) > 1 else name
            parts = [
                runs_of(each, wanted, f"{title}, {each[0][0].text}" if bundles[1:] else title, True)
                for each in bundles
            ]
            stack = max(parts, key=len)
            runs += stack if len(stack) > 1 else [[group for part in parts for group in part[0]]]
        return runs
