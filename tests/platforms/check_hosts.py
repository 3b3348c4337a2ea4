"""symidg itself on Windows under Wine, and on ARM under QEMU. Run by ``make platforms``."""

import pytest
from support import ROOT

from tests.platforms import hosts

EXPRESSIONS = ROOT / "tests/build/test_expressions.py"
SUITE = [
    ROOT / "tests/platforms/on_host.py",
    f"{EXPRESSIONS}::test_known_faults[vectorised]",
    f"{EXPRESSIONS}::test_sine_and_cosine_to_the_last_bits[vectorised]",
    f"{EXPRESSIONS}::test_known_faults[tape]",
    ROOT / "tests/run/test_fused.py",
    f"{ROOT}/tests/build/test_model.py::test_any_layout_and_batch_size",
    f"{ROOT}/tests/build/test_model.py::test_wide_rows_into_a_given_array",
]
HOSTS = {
    "windows-extra": lambda scratch: hosts.windows(scratch).given(BINDING="ctypes"),
    "windows-mingw": lambda scratch: hosts.windows(scratch, mingw=True).given(BINDING="ctypes"),
    "arm-gcc": lambda scratch: hosts.arm(scratch).given(BINDING="cython"),
    "arm-extra": lambda scratch: hosts.arm(scratch, headers=False).given(BINDING="ctypes"),
}


@pytest.mark.parametrize("name", HOSTS)
def test_host(name, tmp_path):
    tests = [str(each).removeprefix(f"{ROOT}/") for each in SUITE]
    options = ["-q", "-p", "no:cacheprovider", "-k", "not casadi", "--durations=5"]
    summary = HOSTS[name](tmp_path).run("-m", "pytest", *options, *tests, cwd=ROOT)
    print(summary)
    assert " passed" in summary
    assert "skipped" not in summary
