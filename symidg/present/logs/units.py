"""Tell a physical unit from any other word that follows a column's name."""

import re

from symidg.declare.time_units import TIME_UNITS

_PREFIXED = "m g s A K N Pa J W V C F H T S Ω Ohm ohm Hz Wb Wh Ah VA l L mol rad bar eV Nm deg dB"
_PLAIN = """
    % ° ‰ - 1 au pu degC degF celsius kelvin degree degrees degs grad radian radians rads dps rpm
    rps rev revs turns U count counts cnt tick ticks step steps inc pulses sample samples bit bits
    LSB ADC px pixel pixels percent ppm meter meters metre metres millimeter millimeters millimetre
    millimetres micron microns in inch inches ft feet mi mph kph kmh mps kt kn knots lb lbs lbf oz
    kgf gram grams psi atm torr mmHg hp G gauss tesla volt volts amp amps ampere amperes newton
    newtons watt watts joule joules Nms Ns kgm strain bool none unitless
"""
_WORD = re.compile(
    rf"(?:[GMkhdcmuμnp]?(?:{'|'.join(_PREFIXED.split())})"
    rf"|(?i:{'|'.join([*_PREFIXED.split(), *_PLAIN.split(), *TIME_UNITS])})|°[CF]|MM|CM|)"
    r"(?:\^?[-−]?\d)?"
)
_SET_POINT = r"set ?points?|sp|ref|reference|target|goal|des|desired|soll(wert)?|err|error"
_DERIVED = r"set|demand(ed)?|cmd|command(ed)?|min|max|std|var|variance|limit|dot|rate"
_DEGREES = {"deg", "degs", "degree", "degrees", "grad", "°", "dps"}


def is_unit(text: str) -> bool:
    """Whether ``text`` is a product or a quotient of known units, such as ``N m/rad``."""
    plain = re.sub(r"(?i)\b([ap])\.u\.?", r"\1u", text.replace("**", "^"))
    words = re.split(r"\s+per\s+|[\s*/·⋅.()_]+|(?<=[a-zA-Z])-(?=[a-zA-Z])", plain)
    return all(_WORD.fullmatch(word) for word in words)


def in_degrees(unit: str) -> bool:
    """Whether ``unit`` is of an angle in degrees, or of a rate of one."""
    return unit.lower().partition("/")[0].strip() in _DEGREES


def marks_other_signal(text: str) -> bool:
    """Whether ``text`` says that a column is not a signal itself, but one that goes with it."""
    return bool(re.search(rf"(?i)(\b|_)({_SET_POINT}|{_DERIVED})(\b|_)", text))


def marks_set_point(text: str) -> bool:
    """Whether ``text`` says that a column is what a signal should be, or how far off it is."""
    return bool(re.search(rf"(?i)(\b|_)({_SET_POINT})(\b|_)", text))
