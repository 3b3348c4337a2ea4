"""All that later layers know of a game: names, sizes and kernels. It holds no SymPy."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple

from symidg.errors import InputError, check_choice
from symidg.kernel.graph import Kernel


class Term(NamedTuple):
    """A named function or symbol, such as a term of a basis.

    Attributes:
        text: As plain text: ``x1**2``.
        latex: As LaTeX.
    """

    text: str
    latex: str


@dataclass(frozen=True)
class ControlLayout:
    """One control, whose policy is its trim plus a weighted sum of ``terms``.

    The terms are -½ Gᵀ∇φ (a row of the paper's Φ̄) for as many functions φ of the value basis as
    are independent. They span the rest, so a rank that the structure lacks costs no work. Cost
    terms with controls, and discrete time, may add further terms after those.
    """

    symbol: Term
    player: int
    limits: tuple[float, float]
    #: The function of the value basis behind each of the first terms.
    columns: tuple[int, ...]
    #: Each term is its factor times the function that is written here.
    terms: tuple[Term, ...]
    factors: tuple[float, ...]
    #: Its place in the policy weights (θ̄) and in the output of ``policy_rows``.
    policy: slice
    #: Its place in the output of ``stationarity_rows``: 2μ, then dψ/du for the player's ``mixed``
    #: terms, then Gᵀ∇φ for the whole value basis.
    stationarity: slice
    #: Its trim, if that moves with the signals.
    moving_trim: Term | None

    @property
    def name(self) -> str:
        return self.symbol.text

    @property
    def inner_limits(self) -> tuple[float, float]:
        """A control at or beyond these is saturated. They allow for rounding and slight error."""
        low, high = self.limits
        margin = 2e-3 * min(
            high - low, max((abs(s) for s in self.limits if abs(s) < inf), default=0)
        )
        return low + margin, high - margin


@dataclass(frozen=True)
class PlayerLayout:
    """One player, whose weights are joined as control (α), state (β) and value (θ) weights."""

    name: str
    latex: str
    #: Indices into all the game's controls.
    controls: range
    #: The controls whose effort costs this player nothing.
    ignored: tuple[int, ...]
    cost_basis: tuple[Term, ...]
    value_basis: tuple[Term, ...]
    #: The functions of the value basis that the player's controls can change (φ^(r)).
    reduced: tuple[int, ...]
    #: The places of α, β and θ in the joined weights.
    control_weights: slice
    state_weights: slice
    value_weights: slice
    #: Its place in the output of ``hjb_rows``. Players with the same bases have the same place.
    hjb: slice
    #: Whether the value basis is only the start of one whose degree the data decide.
    automatic: bool
    #: How many of the last cost terms it takes to include all that hold controls.
    mixed: int
    free_signs: bool
    #: In seconds; None if it is to be estimated.
    delay: float | None
    #: The feedforward terms, and their place in the output of ``feedforward_rows``.
    feedforward: tuple[Term, ...]
    fed: slice

    @property
    def size(self) -> int:
        """The number of joined weights."""
        return int(self.value_weights.stop)


@dataclass(frozen=True)
class CostTerms:
    """Terms that a cost basis might hold, with kernels for their values and their curvature."""

    terms: tuple[Term, ...]
    values: Kernel
    curvature: Kernel


class Signal(NamedTuple):
    name: str
    nominal: float
    #: Whether the costs depend on it, so that the HJB equation is imposed over its range.
    collocated: bool


@dataclass(frozen=True)
class Program:
    """A derived game. A kernel's input ``x`` holds the states, and then any signals."""

    name: str
    #: Different for any two games that differ in meaning or in names.
    fingerprint: str
    states: tuple[Term, ...]
    #: Their offsets from the equilibrium and then the signals' from their nominal values, in
    #: brackets where a product needs them.
    offsets: tuple[Term, ...]
    controls: tuple[ControlLayout, ...]
    players: tuple[PlayerLayout, ...]
    #: The default values, by name.
    parameters: Mapping[str, float]
    #: For each state and signal, the declared range if there is one.
    domain: tuple[tuple[float, float] | None, ...]
    #: What back ends print, by name.
    kernels: Mapping[str, Kernel]
    #: What is needed too rarely to be compiled, by name.
    auxiliary: Mapping[str, Kernel]
    signals: tuple[Signal, ...]
    #: What ``feedforward_rows`` takes after the signals: a signal's place, and the seconds ahead.
    previews: tuple[tuple[int, float], ...]
    #: The names of the parameters to fit, and the places of the controls to reconstruct.
    estimate: tuple[str, ...]
    unrecorded: tuple[int, ...]
    #: How many central differences lie between a log's columns and the states or controls.
    derivative_order: int
    #: Whether a control may be anything but a prompt function of the states.
    reacts: bool
    #: Per second.
    discount: float
    #: In seconds; 0 in continuous time.
    sample_time: float
    #: Whether the kernel ``dynamics`` gives the next state, rather than the rates.
    discrete: bool

    @cached_property
    def coupled(self) -> bool:
        """Whether dH/du depends on the controls in more than each one's own weight."""
        return bool(self.sample_time) or any(player.mixed for player in self.players)

    @property
    def timed(self) -> bool:
        """Whether a control depends on anything at another time."""
        return bool(self.previews) or any(player.delay != 0 for player in self.players)

    @property
    def beyond_paper(self) -> list[str]:
        """What it declares that the paper does not cover."""
        used = {
            "signals": bool(self.signals),
            "delay": any(player.delay != 0 for player in self.players),
            "feedforward": any(player.feedforward for player in self.players),
            "a discount": bool(self.discount),
            "discrete time": bool(self.sample_time),
            "cost terms with controls": any(player.mixed for player in self.players),
            "free signs": any(player.free_signs for player in self.players),
        }
        return [name for name, present in used.items() if present]

    def check_covered_by_paper(self, option: str) -> None:
        if self.beyond_paper:
            raise InputError(
                f"The paper does not cover {', '.join(self.beyond_paper)}, which this game has. "
                f"Leave out {option}."
            )

    @property
    def input_names(self) -> tuple[str, ...]:
        """Of the states, and then the signals."""
        return self.kernels["dynamics"].inputs[0].labels

    @property
    def state_names(self) -> tuple[str, ...]:
        """As declared; in ``states``, an odd name is quoted for use in a formula."""
        return self.input_names[: len(self.states)]

    @property
    def control_names(self) -> tuple[str, ...]:
        return self.kernels["dynamics"].inputs[1].labels

    @property
    def policy_size(self) -> int:
        """The number of policy weights, over all controls."""
        return int(self.controls[-1].policy.stop)

    def weight_names(self, player: PlayerLayout) -> tuple[str, ...]:
        """What users call each of a player's joined weights."""
        return (
            *(f"R[{name}]" for name in self.control_names),
            *(f"Q[{term.text}]" for term in player.cost_basis),
            *(f"V[{term.text}]" for term in player.value_basis),
        )

    def player_index(self, player: int | str) -> int:
        """The index of a player given by index or by name."""
        names = [each.name for each in self.players]
        if isinstance(player, str):
            check_choice("player", player, names)
            return names.index(player)
        if player not in range(len(names)):
            raise InputError(f"There is no player {player}; they count from 0 to {len(names) - 1}.")
        return player
