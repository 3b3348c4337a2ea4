"""SciPy's ``odeint``, safe among threads and kept from writing to standard output.

Before SciPy 1.17 it is Fortran with global state, which prints its complaints into whatever a
command is printing. So there calls take turns, and a run is given up before it complains.
"""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from scipy import integrate

from symidg.arrays import Array

ODEintWarning = integrate.ODEintWarning
#: A step takes about two evaluations, and more while the Jacobian is renewed.
_CALLS_PER_STEP = 4
_turn = threading.Lock()


class _StuckError(Exception):
    pass


def odeint(
    rate: Callable[[Array, float], Array], start: Array, times: Array, mxstep: int, **options: Any
) -> tuple[Array, dict[str, Any]]:
    """With ``full_output``; the report's message tells of a failure."""
    if np.lib.NumpyVersion(scipy.__version__) >= "1.17.0":
        return integrate.odeint(rate, start, times, mxstep=mxstep, **options)
    last, passed, calls, most = math.inf, 0, 0, _CALLS_PER_STEP * mxstep

    def watched(x: Array, t: float) -> Array:
        nonlocal last, passed, calls
        if passed < len(times) and t > times[passed]:
            passed, calls = int(np.searchsorted(times, t)), 0
        found, calls = rate(x, t), calls + 1
        if 0 < abs(t - last) <= 2 * math.ulp(t) or calls > most or not np.isfinite(found).all():
            raise _StuckError
        last = t
        return found

    try:
        with _turn:
            return integrate.odeint(watched, start, times, mxstep=2 * most, **options)
    except _StuckError:
        return np.full((len(times), len(start)), np.nan), {"message": "stuck"}
