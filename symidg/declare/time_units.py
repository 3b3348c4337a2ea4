"""The units of time that a game or a log may name."""

from fractions import Fraction

#: Seconds, by spelling in lower case.
TIME_UNITS = {
    spelling: Fraction(seconds)
    for seconds, spellings in {
        "1": "s sec secs second seconds sek sekunden",
        "1e-3": "ms msec millis millisecond milliseconds",
        "1e-6": "us μs usec μsec micros microsecond microseconds",
        "1e-9": "ns nsec nanos nanosecond nanoseconds",
        "60": "min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "day days",
    }.items()
    for spelling in spellings.split()
}
USUAL_TIME_UNITS = ("s", "ms", "us", "ns", "min", "h", "days")
