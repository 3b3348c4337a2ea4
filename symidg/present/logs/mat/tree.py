"""What a MATLAB file holds, whatever its version.

A struct is a dict, a cell or struct array is a list, text is a str (a list of them for several
rows), and numbers are an array without its axes of length 1.
"""

from typing import Any

import numpy as np

from symidg.present.logs.variables import Stored

Node = Any
Struct = dict[str, Node]
#: A table, a timeseries or the like, whose content only MATLAB can read.
OBJECT = object()


def is_numeric(node: Node) -> bool:
    return isinstance(node, np.ndarray | Stored)


def text_of(codes: np.ndarray) -> str | list[str]:
    """A character matrix. Its rows keep their padding, since some tools write it transposed."""
    codes = np.where(codes, codes, ord(" ")).astype("<u4").reshape(len(codes), -1)
    rows = [row.tobytes().decode("utf-32-le", "replace") for row in codes]
    return rows[0] if len(rows) == 1 else rows


def listed(items: list[Node]) -> Node:
    """MATLAB makes no difference between a struct and an array of one."""
    return items[0] if len(items) == 1 else items
