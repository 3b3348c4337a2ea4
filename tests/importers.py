"""Simulate an FMU of the paper's game. As a script: IMPORTER FMU SAMPLES.npy WEIGHTS.npy."""

import re
import sys

import fmpy
import numpy as np

INPUTS, WEIGHTS = ["x1", "x2", "u1", "u2"], r"\w+\.\w+_weights.*"


def references(path, pattern):
    variables = fmpy.read_model_description(path).modelVariables
    return [each.valueReference for each in variables if re.fullmatch(pattern, each.name)]


def simulated(path, names, samples, **start_values):
    """The last row of the outputs."""
    columns = [np.arange(len(samples)) * 1e-3, *samples.T]
    table = np.rec.fromarrays(columns, names=["time", *names])
    options = {"stop_time": len(samples) * 1e-3, "output_interval": 1e-3}
    return fmpy.simulate_fmu(path, input=table, start_values=start_values, **options)[-1]


def in_fmpy(path, samples):
    end = simulated(path, INPUTS, samples)
    return [end[name] for name in end.dtype.names if re.fullmatch(WEIGHTS, name)]


def in_libcosim(path, samples):
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimManipulator import CosimManipulator
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

    execution = CosimExecution.from_step_size(1_000_000)  # nanoseconds
    slave = execution.add_local_slave(CosimLocalSlave(path, "learner"))
    source, observer = CosimManipulator.create_override(), CosimObserver.create_last_value()
    assert execution.add_manipulator(source)
    assert execution.add_observer(observer)
    inputs = references(path, "|".join(INPUTS))
    for row in samples.tolist():
        assert source.slave_real_values(slave, inputs, row)
        assert execution.step()
    return observer.last_real_values(slave, references(path, WEIGHTS))


if __name__ == "__main__":
    importer, fmu, samples, weights = sys.argv[1:]
    np.save(weights, {"fmpy": in_fmpy, "libcosim": in_libcosim}[importer](fmu, np.load(samples)))
