"""Parameters of the dynamics, fitted to their weak form."""

from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array, Flags, nonzero, rms, triangular
from symidg.build.system import System
from symidg.run.clusters import Clusters, instrumental, predicted
from symidg.run.data.weak_form import WeakForm
from symidg.run.uncertainty import half_widths

#: A combination of parameters is undetermined if noise or its interval is this share of its size.
_UNDETERMINED = 0.5
#: Least squares is used while a disturbance could move no combination by more than this share.
_UNDISTURBED = 0.01
_MOST_STEPS, _STEP = 12, 1e-4


@dataclass(frozen=True, eq=False)
class Parameters:
    """Vectors have an entry for each parameter that is estimated."""

    #: At the estimates.
    system: System
    #: The components of their error, and its degrees of freedom.
    errors: Array
    freedom: float
    #: Combinations that the data do not determine, as large as the declared values. Along them
    #: those values were kept.
    undetermined: Array
    #: The sizes of the declared values; 1 for a zero.
    sizes: Array

    @classmethod
    def declared(cls, system: System) -> "Parameters":
        """With none of them determined."""
        sizes = _sizes(system)
        return cls(system, np.empty((0, len(sizes))), 1.0, np.diag(sizes), sizes)

    @property
    def open(self) -> Flags:
        """Which take part in an undetermined combination."""
        return np.asarray(np.linalg.norm(self.undetermined / self.sizes, axis=0) > 0.05)

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        values = self.system.parameters[_places(self.system)]
        widths = np.where(self.open, np.inf, half_widths(self.errors, self.freedom))
        ends = zip((values - widths).tolist(), (values + widths).tolist(), strict=True)
        return dict(zip(self.system.program.estimate, ends, strict=True))

    def moved(self, change: Array) -> System:
        return _moved(self.system, change)


def estimate_parameters(form: WeakForm, start: System) -> Parameters:
    """Gauss-Newton steps from the values of ``start``, along what the data determine."""
    sizes, system = _sizes(start), start
    for _ in range(_MOST_STEPS):
        step = _Step(form.at(system), sizes)
        change, length = step.change * sizes, 1.0
        while length > 1e-3 and not step.improves(_moved(system, length * change)):
            length /= 2
        system = _moved(system, length * change * (length > 1e-3))
        if length * abs(step.change).max(initial=0) < 1e-7 or length <= 1e-3:
            break
    # A combination may have seemed determined while the others were still far off.
    drift = (system.parameters - start.parameters)[_places(start)] / sizes
    system = _moved(system, -(step.undetermined @ drift) @ step.undetermined * sizes)
    errors = (triangular(step.errors) if len(step.errors) else step.errors) * sizes
    return Parameters(system, errors, step.clusters.freedom, step.undetermined * sizes, sizes)


class _Step:
    """One step, in shares of the parameters' sizes. Arrays have a row for each window and rate."""

    def __init__(self, form: WeakForm, sizes: Array) -> None:
        self._form, (windows, states) = form, form.residual.shape
        self._weights = 1 / np.maximum(rms(form.residual, axis=0), 1e-6 * form.sizes)
        self.clusters = Clusters(form.clusters.edges * states, form.clusters.freedom)
        moved = [
            [form.at(_moved(form.system, sign * e)) for sign in (1, -1)]
            for e in np.diag(_STEP * sizes)
        ]
        slopes = self._stacked([[each.residual for each in pair] for pair in moved])
        rough = self._stacked(
            [[form.channels.differences(e.rates, 3) for e in pair] for pair in moved]
        )
        # The slopes' sensor noise must not pass for excitation.
        noise = triangular(rough) * form.smoothing * np.sqrt(len(slopes) / len(rough))
        _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
        shown = strengths > 1e-8 * np.linalg.norm(form.sizes * self._weights) * np.sqrt(windows)
        shown &= np.linalg.norm(noise @ directions.T, axis=0) < _UNDETERMINED * strengths

        self._instruments = slopes
        if self._disturbance(slopes, noise) > _UNDISTURBED * strengths[shown].min(initial=np.inf):
            by_window = predicted(form.causes, slopes.reshape(windows, -1), form.clusters)
            self._instruments = by_window.reshape(slopes.shape)
        self._basis = basis = directions[shown]
        self.change, self.errors = 0 * sizes, np.empty((0, len(sizes)))
        while len(basis):
            z, x = self._instruments @ basis.T, slopes @ basis.T
            found, errors = instrumental(z, x, self._left(form)[:, None], self.clusters)
            _, spreads, axes = np.linalg.svd(errors[..., 0])
            if half_widths(spreads[None, :1], self.clusters.freedom)[0] < _UNDETERMINED:
                self.change, self.errors = -found[:, 0] @ basis, errors[..., 0] @ basis
                break
            self._basis = basis = axes[1:] @ basis
        self.undetermined = np.linalg.svd(np.vstack([basis, 0 * sizes]))[2][len(basis) :]

    def _disturbance(self, slopes: Array, noise: Array) -> float:
        """The norm of the residual beyond white noise, in the rates that hold the parameters.

        A force that was not recorded moves the states, and so would seem to be part of the model.
        """
        form, windows = self._form, len(self._form.residual)
        involved = slopes.reshape(*form.residual.shape, -1).any(axis=(0, 2))
        white = windows * np.sum((form.white_noise * self._weights)[involved] ** 2) + np.sum(
            noise.sum(axis=1) ** 2
        )
        whole = np.sum((form.residual * self._weights)[:, involved] ** 2)
        return float(np.sqrt(max(whole - white * (1 + 3 * np.sqrt(2 / windows)), 0)))

    def improves(self, system: System) -> bool:
        """Whether other parameters leave less of the moment conditions."""
        z = np.linalg.qr(self._instruments @ self._basis.T)[0]
        before, after = (self._left(each) @ z for each in (self._form, self._form.at(system)))
        return bool(np.linalg.norm(after) <= np.linalg.norm(before))

    def _left(self, form: WeakForm) -> Array:
        return (form.residual * self._weights).ravel()

    def _stacked(self, pairs: list[list[Array]]) -> Array:
        """Central differences by each parameter (rows and rates, parameters)."""
        return np.column_stack([((a - b) * self._weights).ravel() / (2 * _STEP) for a, b in pairs])


def _places(system: System) -> list[int]:
    return [list(system.program.parameters).index(name) for name in system.program.estimate]


def _sizes(system: System) -> Array:
    return nonzero(abs(system.parameters[_places(system)]))


def _moved(system: System, change: Array) -> System:
    values = system.parameters.copy()
    values[_places(system)] += change
    return system.with_parameters(values)
