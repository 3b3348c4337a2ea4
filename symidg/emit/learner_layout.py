"""The learner's memory and constants, which C, NumPy and checkpoints all follow."""

from enum import IntEnum
from itertools import accumulate, pairwise
from math import isqrt
from typing import NamedTuple

from symidg.derive.program import ControlLayout, PlayerLayout, Program

LAWS = ("rls", "paper")


class Status(IntEnum):
    """What the C functions return; the header explains each."""

    OK = 0
    BAD_SAMPLE = 1
    UNDEFINED = 2
    BAD_ARGUMENT = 3


class Field(NamedTuple):
    """A member of a struct; its ``shape`` names sizes, separated by spaces."""

    name: str
    shape: str
    meaning: str
    kind: str = "real"


_EACH_WEIGHT = "NUM_PLAYERS MAX_WEIGHTS"
_EACH_SINE = "NUM_STATES NUM_SINES"

OPTIONS = (
    Field("law", "", "One of the laws above.", "uint32"),
    Field("seed", "", "The paper's law: seeds the probing frequencies.", "uint32"),
    Field("parameters", "PARAMETER_SLOTS", "The game's parameters, in declared order."),
    Field("domain_low", "NUM_INPUTS", "The box to probe. NaN: follow the data."),
    Field("domain_high", "NUM_INPUTS", "Its other corner."),
    Field("lower", _EACH_WEIGHT, "Bounds on the joined weights, besides their signs."),
    Field("upper", _EACH_WEIGHT, "Infinite where there is none."),
    Field("prior", _EACH_WEIGHT, "Where to start, and to stay near to. NaN: no preference."),
    Field("tolerance", "", "The relative change below which an estimate has settled."),
    Field("forgetting_time", "", "In seconds; data that old count 1/e. Infinite: never forget."),
    Field("policy_rate", "NUM_PLAYERS", "The paper's tau. 0: from the regressors' scale."),
    Field("cost_rate", "NUM_PLAYERS", "The paper's kappa. 0: likewise."),
    Field("window", "", "The paper's T, in seconds; its probing frequencies last as long."),
    Field("frequencies", "PAIR", "The least and the greatest of those, in hertz."),
)

#: By the part of the learner that they belong to.
STATE = {
    "The estimates": (
        Field("samples", "", "How many were accepted.", "uint64"),
        Field("weights", _EACH_WEIGHT, "Control, state and value weights, joined."),
        Field("policy", "NUM_TERMS", "The policy and feedforward weights of all controls."),
        Field("excitation", "NUM_PLAYERS", "See the progress struct."),
        Field("residual", "NUM_PLAYERS", "Likewise."),
        Field("settled", "NUM_PLAYERS", "Whether the weights have stopped changing.", "uint32"),
    ),
    "What the samples have shown": (
        Field(
            "operating_point", "NUM_CHANNELS", "The equilibrium, the nominal signals and the trims."
        ),
        Field("extent", "PAIR NUM_INPUTS", "The least and the greatest state."),
        Field("factor", "NUM_CONTROLS POLICY_FACTOR", "Of the rows (terms, u - terms * centre)."),
        Field("centre", "NUM_TERMS", "Policy weights that keep that last column small."),
        Field("count", "NUM_CONTROLS", "The rows in the factor, less what is forgotten."),
        Field("energy", "NUM_CONTROLS", "Their sum of squared controls."),
        Field("power", "NUM_CONTROLS", "Their sum of squared terms."),
        Field("roughness", "NUM_CONTROLS", "Their sum of squared changes of the residual."),
        Field("noise", "NUM_CONTROLS", "The recent mean size of those changes."),
        Field("offset", "NUM_CONTROLS", "The recent mean of the small controls above that noise."),
        Field("agreement", "NUM_CONTROLS", "From -1 to 1: how their signs follow the policy."),
        Field("previous", "NUM_CONTROLS POLICY_ROW", "The latest row (terms, u)."),
        Field("peak", "NUM_CONTROLS POLICY_ROW", "The size that each entry has reached."),
        Field(
            "strongest", "NUM_CONTROLS POLICY_ROW", "The size that each pivot, and u, has reached."
        ),
        Field("owed", "NUM_CONTROLS", "Seconds of forgetting that a rest has put off."),
    ),
    "What keeps noise and glitches out": (
        Field("followed", "", "How many samples the next four have seen, up to 2.", "uint32"),
        Field("latest", "NUM_CHANNELS", "The states and controls of the latest sample."),
        Field("trusted", "NUM_CHANNELS", "Those of the latest that was no glitch."),
        Field("usual_step", "NUM_CHANNELS", "Their recent mean change."),
        Field("reach", "NUM_CHANNELS", "Their greatest offset from the operating point."),
        Field("past", "NUM_TERMS", "The instruments: a running mean of the terms."),
        Field("instrumented", "NUM_CONTROLS INSTRUMENTED_FACTOR", "Top rows, with those in front."),
        Field("unseen", "NUM_CONTROLS PAIR", "The noise in the policy's steps, and all of them."),
        Field("cells", "NUM_CONTROLS NUM_CELLS CELL", "Sums of instruments times (terms, u)."),
        Field("cell", "NUM_CONTROLS", "The one that is being filled.", "uint32"),
        Field("cell_rows", "NUM_CONTROLS", "The rows that it got in this turn."),
    ),
    "The default law": (
        Field("sweep_step", "", "How far the sweep of the domain has come.", "uint32"),
        Field("sweep_length", "", "How many steps of probing it has.", "uint32"),
        Field("hjb_factor", "NUM_BASES HJB_FACTOR", "Of its HJB rows, for each pair of bases."),
        Field("stationarity_factor", "NUM_CONTROLS STATIONARITY_FACTOR", "Of its other rows."),
        Field("scale", _EACH_WEIGHT, "What turns each weight into its share of the cost."),
    ),
    "The paper's law": (
        Field("random", "", "The state of the generator.", "uint32"),
        Field("frequency", _EACH_SINE, "Of each probing sine, in hertz."),
        Field("phase", _EACH_SINE, "In turns."),
        Field("policy_stopped", "NUM_PLAYERS", "Whether the rule has stopped it.", "uint32"),
        Field("policy_clock", "NUM_PLAYERS", "The seconds of motion in the current window."),
        Field("policy_mean", "NUM_TERMS", "Over the last window."),
        Field("policy_drift", "NUM_TERMS", "The integral of the offset from that mean."),
        Field("cost_clock", "", "The seconds in the current window."),
        Field("cost_mean", _EACH_WEIGHT, "Over the last window."),
        Field("cost_drift", _EACH_WEIGHT, "The integral of the offset from that mean."),
        Field("cost_count", "NUM_PLAYERS", "The HJB rows so far."),
        Field("cost_power", "NUM_PLAYERS", "Their mean squared norm."),
        Field("cost_error", "NUM_PLAYERS PAIR", "Sums of squares in this window: error, effort."),
    ),
}


_DELAY = Field("delay", "NUM_PLAYERS", "The seconds after which each reacts.")
_DELAY_LINE = (
    Field("slots", "NUM_SLOTS NUM_CHANNELS", "A ring of means over a few samples."),
    Field("slot_step", "NUM_SLOTS", "The seconds from the one before to each."),
    Field("open_slot", "NUM_CHANNELS", "The sums for the next."),
    Field("open_time", "", "Likewise, of its samples' seconds since the newest."),
    Field("since_slot", "", "Those seconds now."),
    Field("viewed", "VIEW", "The states, signals and previews that were last learned from."),
    Field("following", "", "Whether there are such since the last restart.", "uint32"),
    Field("gathered", "", "The samples in those sums.", "uint32"),
    Field("newest", "", "Its place in the ring.", "uint32"),
    Field("filled", "", "The slots since the last restart.", "uint32"),
    Field("waiting", "", "The newest of those, which have not been learned from.", "uint32"),
)


def options(program: Program) -> tuple[Field, ...]:
    return (*OPTIONS, _DELAY) if program.reacts else OPTIONS


def state(program: Program) -> dict[str, tuple[Field, ...]]:
    return STATE | {"The delay line": _DELAY_LINE} if program.reacts else STATE


def term_places(program: Program) -> list[slice]:
    """Each control's place among the learner's terms: its policy's, and then its feedforward's."""
    counts = [
        len(each.terms) + len(program.players[each.player].feedforward) for each in program.controls
    ]
    return [slice(*ends) for ends in pairwise([0, *accumulate(counts)])]


def term_columns(program: Program, control: ControlLayout) -> list[int]:
    """For each of those, its column of the stationarity rows after the first; -1 if it has none."""
    player = program.players[control.player]
    further = len(control.terms) - len(control.columns) + len(player.feedforward)
    return [player.mixed + column for column in control.columns] + [-1] * further


class Tuning(NamedTuple):
    """The constants of the laws, which C, NumPy and ``identify`` share."""

    #: With columns of unit size, a pivot below this is rounding error.
    negligible: float = 1e-9
    #: A gradient below this, relative to the weights, is rounding error too.
    flat: float = 1e-13
    #: Squares must neither overflow nor lose digits.
    largest: float = 1e140
    smallest_square: float = 1e-290
    #: A state that moved this little, relative to the liveliest, stood still.
    still: float = 1e-9
    #: At rest, the terms are below a share of their peaks, and the control within its noise or
    #: below another share of its own peak.
    rest_terms: float = 0.1
    rest_control: float = 1e-6
    #: How far noise reaches, in deviations: from rest, and from a control's limit.
    sigmas: float = 5.0
    #: The margin inside a limit takes at most this share of the way to the trim.
    widest_margin: float = 0.3
    #: A change of the residual that is this many times the usual one is a jump.
    jump: float = 6.0
    #: One sample's share in the running noise level, and in the offset and the agreement.
    noise_pace: float = 1 / 32
    vote_pace: float = 1 / 256
    #: How fast a peak may grow in one sample, so that a glitch does not become the yardstick.
    peak_growth: float = 1.25
    #: A value is suspect if it jumps by this many usual steps, plus this share of its reach.
    glitch: float = 8.0
    glitch_floor: float = 1 / 16
    #: An instrument is a mean of about this many earlier rows.
    instrument_rows: int = 8
    #: Below this first-stage F statistic an instrument is weak.
    strong_instrument: float = 30.0
    #: Forgetting leaves each pivot this share of its best.
    least_kept: float = 0.05
    #: The least own control weight, relative to the first.
    least_own: float = 1e-6
    #: The paper's default rates, in 1/s, times the regressors' mean squared norm.
    policy_pace: float = 8.0
    cost_pace: float = 2e3
    #: Of each sine, relative to half the domain's width, as in the paper's example.
    amplitude: float = 0.3
    #: A window is full at this share, so that the rounding of time steps does not shift its end.
    full_window: float = 0.999999


DOUBLE = Tuning()
#: A sum of floats stops growing at 2²⁵ times its terms, so sums of squares stay below 1.4e38.
SINGLE = Tuning(negligible=2e-5, flat=1e-5, largest=2e15, smallest_square=1e-34)

#: What the options are unless the game or the user says otherwise.
TOLERANCE, WINDOW = 1e-3, 2.0
#: Ten times those of the paper's example. Probes move no plant, and quick ones excite sooner.
FREQUENCIES = (5.0, 50.0)


class Role(IntEnum):
    """What one of a player's joined weights stands for."""

    OWN = 0
    CROSS = 1
    IGNORED = 2
    #: Or any other weight of either sign.
    STATE = 3
    VALUE = 4
    #: A value weight that the paper's law takes from the policy.
    REDUCED = 5


def roles(program: Program, player: PlayerLayout) -> list[Role]:
    """The paper's first case needs every own control to show the whole reduced basis."""
    shown = all(len(program.controls[k].terms) == len(player.reduced) for k in player.controls)
    return [
        *(
            Role.OWN
            if k in player.controls
            else Role.IGNORED
            if k in player.ignored
            else Role.STATE
            if player.free_signs
            else Role.CROSS
            for k in range(len(program.controls))
        ),
        *[Role.STATE] * len(player.cost_basis),
        *(
            Role.REDUCED if shown and column in player.reduced else Role.VALUE
            for column in range(len(player.value_basis))
        ),
    ]


def bases(program: Program) -> list[slice]:
    """The distinct places in the output of ``hjb_rows``."""
    return list({player.hjb.start: player.hjb for player in program.players}.values())


def sizes(program: Program) -> dict[str, int]:
    """The sizes that shapes name, and the counts of the laws."""
    players, controls = program.players, program.controls
    weights = max(player.size for player in players)
    values = max(len(player.value_basis) for player in players)
    terms = max(place.stop - place.start for place in term_places(program))
    return {
        "NUM_STATES": len(program.states),
        "NUM_CONTROLS": len(controls),
        "NUM_PLAYERS": len(players),
        "NUM_PARAMETERS": len(program.parameters),
        "NUM_POLICY_WEIGHTS": program.policy_size,
        "MAX_STATE_WEIGHTS": max(len(player.cost_basis) for player in players),
        "MAX_VALUE_WEIGHTS": values,
        "MAX_WEIGHTS": weights,
        "NUM_HJB_ROWS": len(program.kernels["hjb_rows"].outputs),
        "NUM_STATIONARITY_ROWS": len(program.kernels["stationarity_rows"].outputs),
        "NUM_SIGNALS": len(program.signals),
        "NUM_INPUTS": len(program.input_names),
        "NUM_CHANNELS": len(program.input_names) + len(controls),
        "NUM_TERMS": term_places(program)[-1].stop,
        "NUM_FEEDFORWARD_WEIGHTS": term_places(program)[-1].stop - program.policy_size,
        "NUM_SLOTS": 64,
        "VIEW": len(program.input_names) + len(program.previews),
        "PARAMETER_SLOTS": max(len(program.parameters), 1),  # C has no empty arrays
        "NUM_BASES": len(bases(program)),
        "NUM_SINES": 3,
        "PAIR": 2,
        "POLICY_ROW": terms + 1,
        "POLICY_FACTOR": (terms + 1) ** 2,
        "INSTRUMENTED_FACTOR": terms * (2 * terms + 1),
        "NUM_CELLS": 8,
        "CELL": terms * (terms + 1),
        "SHORTEST_CELL": 16,
        "HJB_FACTOR": weights**2,
        "STATIONARITY_FACTOR": max(c.stationarity.stop - c.stationarity.start for c in controls)
        ** 2,
        "PROBES_PER_STEP": 4,
        "SHORTEST_SWEEP": max(8, 3 * weights // 4),
        "LONG_SWEEP": 128,
        "ASSESS_EVERY": 16,
    }


def strides(states: int) -> list[int]:
    """Richtmyer's quasi-random sequence steps by the roots of the primes; these are in 2⁻³²."""
    primes: list[int] = []
    candidate = 2
    while len(primes) < states:
        if all(candidate % prime for prime in primes):
            primes.append(candidate)
        candidate += 1
    return [isqrt(prime << 64) % 2**32 for prime in primes]
