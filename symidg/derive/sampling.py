"""Sample expressions in a game's states and parameters, to find their identities."""

from collections.abc import Sequence

from symidg.arrays import Array
from symidg.kernel.evaluate import evaluate
from symidg.kernel.graph import Kernel
from symidg.kernel.identities import generic_points, sample


def sample_generically(
    kernel: Kernel,
    equilibrium: Kernel,
    domain: Sequence[tuple[float, float] | None],
    parameters: Sequence[float],
    vary_parameters: bool = True,
) -> Array:
    """The outputs (points, outputs) of a kernel of the states and the parameters."""
    states = len(domain)
    centre = evaluate(equilibrium, parameters)
    count = 2 * len(kernel.outputs)
    points = generic_points(count, centre.tolist(), domain, parameters, vary_parameters)
    return sample(kernel, points[:, :states], points[:, states:])
