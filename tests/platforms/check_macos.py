"""What symidg would compile on a Mac builds, and is vectorised. None of it can be run here."""

import re

import expression_cases as cases
import pytest
from export_support import run

from symidg.build.compile import derived_program
from symidg.build.compilers import with_compiler
from symidg.build.platforms import platform_named
from symidg.build.toolchain import write_sources
from symidg.emit.learner import native_sources, stepper_sources
from symidg.emit.native import batch, runtime_sources


@pytest.mark.parametrize(
    ("platform", "processor", "product"),
    [
        ("aarch64-darwin", "apple_m1", r"fmul(\.2d|\s+v\d+\.2d)"),
        ("darwin64", "haswell", r"vmulpd.*%ymm"),
        ("darwin64", "icelake_client", r"vmulpd.*%zmm"),
    ],
)
def test_cross_built(platform, processor, product, tmp_path):
    program = derived_program(cases.expression_game())
    libraries = {
        "_symidg_dynamics": (batch(program).sources, ["-include", "batch.h"]),
        "_methods": (runtime_sources(), []),
        "_symidg_entry_step": (native_sources(program), ["-Iinclude"]),
        "_python_names": (stepper_sources(), []),
    }
    toolchain = with_compiler(lambda found: found, target=platform_named(platform))
    fastest = toolchain.for_this_processor()[-1]
    for symbol, (sources, flags) in libraries.items():
        write_sources(tmp_path, sources)
        objects = fastest.compile(tmp_path, sources, f"-march={processor}", *flags)
        fastest.link(tmp_path, objects, f"{symbol}.dylib")
        exported = run("llvm-objdump", "--macho", "--exports-trie", tmp_path / f"{symbol}.dylib")
        assert symbol in exported.split()
    listing = run("llvm-objdump", "--macho", "-d", tmp_path / "batch.o")
    assert re.search(product, listing)
