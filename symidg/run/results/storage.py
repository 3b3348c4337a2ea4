"""Read results, and costs, from JSON of any format that was ever released."""

import json
import math
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from symidg.arrays import Array, frozen
from symidg.derive.program import Program, Term
from symidg.errors import InputError, SymidgWarning
from symidg.files import PathLike
from symidg.run.costs import Costs, Reaction, as_cost, checked_costs
from symidg.run.data.corrections import Correction
from symidg.run.inverse.cone import Cone
from symidg.run.inverse.solution_set import SolutionSet
from symidg.run.policy.description import Policy
from symidg.run.results.encoding import FORMAT
from symidg.run.results.result import PlayerResult, Result
from symidg.run.validate.verify import Verification

T = TypeVar("T")

#: That format has only the status, and the cause in words.
_FINDINGS_OF_FORMAT_1 = {"ok": (), "underexcited": ("excitation",), "misfit": ("unexplained",)}


def result_from_json(text: str) -> Result:
    return _result(json.loads(text))


def load_result(path: PathLike) -> Result:
    """Read a result that ``Result.save`` or ``symidg identify -o`` wrote.

    Args:
        path: The JSON file, of this release or an earlier one.

    Returns:
        The result as it was saved.
    """
    return _read(path, _result)


def load_costs(path: PathLike, program: Program) -> tuple[Costs, Mapping[str, float]]:
    """The costs in a file, and the parameters that they go with.

    The file is a result, or just its players' ``control_weights`` and ``state_weights``.
    """
    return _read(path, lambda document: costs_in(document, program))


def costs_in(document: dict[str, Any], program: Program) -> tuple[Costs, Mapping[str, float]]:
    """Likewise from a result's JSON. Costs that are in doubt are warned of."""
    names, players = [player.name for player in program.players], document["players"]
    found = [player.get("name", name) for player, name in zip(players, names, strict=False)]
    if sorted(found) != sorted(names) or len(players) != len(names):
        raise InputError(f"The costs' players are not those of the game ({', '.join(names)}).")
    domain = _array(document["domain"], 2).T if "domain" in document else None
    if domain is not None and domain.shape[1] != len(program.states):
        states = ", ".join(program.state_names)
        raise InputError(f"The costs' states are not those of the game ({states}).")
    if domain is not None and [*document.get("signals", ())] == [w.name for w in program.signals]:
        domain = np.column_stack([domain, *document.get("signals", {}).values()])
    ordered = [players[found.index(name)] for name in names]
    for stored, player in zip(ordered, program.players, strict=True):
        for basis in ("cost_basis", "value_basis"):
            declared = [term.text for term in getattr(player, basis)]
            texts = [term["text"] for term in stored.get(basis, ())]
            grows = player.automatic and basis == "value_basis"
            if basis in stored and texts[: len(declared) if grows else None] != declared:
                raise InputError(
                    f"The costs' {basis} of player {player.name!r} is not that of the game; "
                    "identify them again."
                )
        if (status := stored.get("status", "ok")) != "ok":
            message = (
                f"Using a doubtful cost: {player.name} is {status}. {stored.get('message', '')}"
            )
            warnings.warn(message.strip(), SymidgWarning, stacklevel=2)
    reaction = None
    if all("delay" in stored for stored in ordered):
        weights = [
            _array(
                stored.get(
                    "feedforward_weights", np.zeros((len(each.controls), len(each.feedforward)))
                )
            )
            for stored, each in zip(ordered, program.players, strict=True)
        ]
        reaction = Reaction.of([stored["delay"] for stored in ordered], weights)
    costs = checked_costs(program, Costs(map(as_cost, ordered), domain, reaction))
    return costs, {name: float(value) for name, value in document.get("parameters", {}).items()}


def _read(path: PathLike, parse: Callable[[dict[str, Any]], T]) -> T:
    remedy = "Use a file that `symidg identify -o` wrote for this game."
    try:
        document = json.loads(Path(path).read_bytes())
        version = document.get("format", FORMAT)
        if version not in range(1, FORMAT + 1):
            raise InputError(
                f"it has format {version!r}, and this symidg reads up to {FORMAT}; upgrade symidg."
            )
        return parse(document)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise InputError(f"Cannot use {path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path} lacks the key {error}. {remedy}") from None
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not a result: {error}. {remedy}") from None


def _array(values: Any, columns: int | None = None) -> Array:
    array = frozen(values)
    return array if columns is None else array.reshape(-1, columns)


def _terms(entries: list[dict[str, str]]) -> tuple[Term, ...]:
    return tuple(Term(**entry) for entry in entries)


def _ranges(stored: dict[str, list[float | None]]) -> Mapping[str, tuple[float, float]]:
    return MappingProxyType(
        {
            name: (-math.inf if low is None else low, math.inf if high is None else high)
            for name, (low, high) in stored.items()
        }
    )


def _result(stored: dict[str, Any]) -> Result:
    check = stored["verification"]
    if check is not None:
        weights = check["policy_weights"]
        check = Verification(**check | {"policy_weights": weights and _array(weights)})
    return Result(
        game=stored["game"],
        method=stored["method"],
        states=_terms(stored["states"]),
        parameters=MappingProxyType(stored["parameters"]),
        domain=_array(stored["domain"], 2),
        samples=stored["samples"],
        policy_weights=_array(stored["policy_weights"]),
        state_noise=_array(stored["state_noise"]),
        smoothing=stored["smoothing"],
        players=tuple(_player(each, len(stored["states"])) for each in stored["players"]),
        verification=check,
        corrections=tuple(Correction(**each) for each in stored.get("corrections", ())),
        signals=_ranges(stored.get("signals", {})),
        parameter_intervals=_ranges(stored.get("parameter_intervals", {})),
    )


def _player(stored: dict[str, Any], states: int) -> PlayerResult:
    costs = len(stored["control_weights"]) + len(stored["state_weights"])
    return PlayerResult(
        name=stored["name"],
        status=stored["status"],
        message=stored["message"],
        control_weights=_array(stored["control_weights"]),
        state_weights=_array(stored["state_weights"]),
        value_weights=_array(stored["value_weights"]),
        solution_set=_solution_set(stored["solution_set"]),
        intervals=_array(stored["intervals"], 2),
        policies=tuple(map(_policy, stored["policies"])),
        gap=float(_array(stored["gap"])),
        hjb_residual=float(_array(stored["hjb_residual"])),
        control_noise=_array(stored["control_noise"]),
        missing_terms=tuple(stored["missing_terms"]),
        unseen_directions=tuple(stored["unseen_directions"]),
        suggested_starts=_array(stored["suggested_starts"], states),
        cost_basis=_terms(stored["cost_basis"]),
        value_basis=_terms(stored["value_basis"]),
        _latex=stored["latex"],
        findings=tuple(stored.get("findings", _FINDINGS_OF_FORMAT_1[stored["status"]])),
        degrees=tuple(stored.get("degrees", ())),
        weights_by_degree=_array(stored.get("weights_by_degree", ()), costs),
        **{name: stored.get(name) and _array(stored[name]) for name in "QRNP"},
        delay=stored.get("delay", 0.0),
        delay_interval=tuple(stored.get("delay_interval", (0.0, 0.0))),
        feedforward=_terms(stored.get("feedforward", [])),
        feedforward_weights=_array(
            stored.get("feedforward_weights", [[]] * len(stored["policies"]))
        ),
    )


def _policy(stored: dict[str, Any]) -> Policy:
    return Policy(
        control=Term(**stored["control"]),
        trim=stored["trim"],
        terms=_terms(stored["terms"]),
        coefficients=_array(stored["coefficients"]),
        intervals=_array(stored["intervals"], 2),
        gain=_array(stored["gain"]),
    )


def _solution_set(stored: dict[str, Any]) -> SolutionSet:
    cone, width = stored["cone"], 1 + len(stored["directions"])
    curved = len(cone["curvature"][0])
    return SolutionSet(
        names=tuple(stored["names"]),
        point=_array(stored["point"]),
        directions=_array(stored["directions"], len(stored["names"])),
        _pinned=_array(stored["pinned"]) > 0,
        _scale=_array(stored["scale"]),
        _anchor=stored["anchor"],
        _cone=Cone(
            own=_array(cone["own"], width),
            cross=_array(cone["cross"], width),
            samples=_array(cone["samples"], width),
            curvature=_array(cone["curvature"]).reshape(width, curved, curved),
        ),
    )
