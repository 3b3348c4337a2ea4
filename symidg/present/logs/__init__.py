"""Read logs as people have them.

A file or frame is opened as `Group`s of channels, each on its own clock. From these `assemble`
makes a `Table` of the wanted columns, which serves blocks of numbers. A `Recipe`, made from the
game's ``[data]`` section, turns those into samples.
"""

from symidg.present.logs.recording import Logs, load_logs, stream_rows

__all__ = ["Logs", "load_logs", "stream_rows"]
