"""Write a result as JSON. Users keep these files: a change to their keys needs a new format."""

import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from symidg.derive.program import Term
from symidg.run.inverse.solution_set import SolutionSet

if TYPE_CHECKING:
    from symidg.run.results.result import Result

FORMAT = 2


def result_to_json(result: "Result") -> str:
    """Strict JSON, with an array of numbers on one line; what is not finite is null."""
    document = json.dumps({"format": FORMAT} | _plain(result), indent=1, allow_nan=False)
    numbers = r"\[\n((?: *(?:[-+.\de]+|null|true|false),?\n)+) *\]"
    return re.sub(numbers, lambda match: f"[{' '.join(match[1].split())}]", document) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Term):
        return value._asdict()
    if hasattr(value, "__dataclass_fields__"):
        fields = {
            name.lstrip("_"): _plain(getattr(value, name)) for name in value.__dataclass_fields__
        }
        return {"dimension": value.dimension} | fields if isinstance(value, SolutionSet) else fields
    if isinstance(value, np.ndarray):
        return np.ma.masked_invalid(value).tolist()
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return None if isinstance(value, float) and not np.isfinite(value) else value
