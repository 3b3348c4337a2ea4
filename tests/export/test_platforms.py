"""An FMU's binaries for other platforms. ``make platforms`` also runs them."""

import re
import struct

import pytest
import support
from build_support import only_programs_in, zig
from export_support import run, spring
from fmu_support import binaries

import symidg

ALL = ["win64", "linux64", "darwin64", "aarch64-windows", "aarch64-linux", "aarch64-darwin"]


def kind(binary):
    """The format and the processor, by the numbers in the headers of ELF, PE and Mach-O."""
    if binary[:4] == b"\x7fELF":
        return "elf " + {62: "x86", 183: "arm"}[binary[18]]
    if binary[:2] == b"MZ":
        (start,) = struct.unpack_from("<I", binary, 60)
        return (
            "pe " + {0x8664: "x86", 0xAA64: "arm"}[struct.unpack_from("<H", binary, start + 4)[0]]
        )
    if binary[:4] == bytes.fromhex("cffaedfe"):
        return "mach " + {7: "x86", 12: "arm"}[binary[4]]
    assert binary[:8] == bytes.fromhex("cafebabe00000002")
    parts = []
    for processor, _, start, size, alignment in struct.iter_unpack(">5I", binary[8:48]):
        assert (start % 2**alignment, binary[start + 4]) == (0, processor & 0xFF)
        assert start + size <= len(binary)
        parts.append(kind(binary[start : start + size]))
    return ", ".join(parts)


def kinds(folder):
    return {name: kind(binary) for name, binary in binaries(folder / "spring.fmu").items()}


def newer_instructions(binary, tmp_path):
    """Those of AVX, BMI and SSE4 in a library for x86-64."""
    (tmp_path / "binary").write_bytes(binary)
    listing = run("objdump", "-d", "--no-show-raw-insn", tmp_path / "binary")
    assert "mulsd" in listing
    return set(re.findall(r":\t(v[a-z]\w+|s[ah][lr]x|rorx|mulx|round[sp]d|blendv\w+)", listing))


def test_all_platforms_in_one_fmu(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        only_programs_in(tmp_path, patch)
        symidg.export(spring(), "fmu", tmp_path, platforms=ALL)
    assert kinds(tmp_path) == {
        "win64/spring.dll": "pe x86",
        "linux64/spring.so": "elf x86",
        "darwin64/spring.dylib": "mach x86, mach arm",
        "aarch64-windows/spring.dll": "pe arm",
        "aarch64-linux/spring.so": "elf arm",
        "aarch64-darwin/spring.dylib": "mach arm",
    }
    found = binaries(tmp_path / "spring.fmu")
    for name in ("win64/spring.dll", "linux64/spring.so"):
        assert not newer_instructions(found[name], tmp_path)
    assert "without `--platform linux64`" in (tmp_path / "README.md").read_text()


def test_arm_also_takes_the_classic_folder_if_that_is_free(cli, tmp_path):
    (tmp_path / "game.toml").write_text(
        'name = "spring"\nstates = ["x"]\ndrift = ["-k*x"]\n[parameters]\nk = 1.5\n'
        '[[players]]\nname = "p"\ncontrols = ["u"]\ninput_matrix = [[1]]\n'
    )
    platforms = [f"--platform={name}" for name in ("aarch64-linux", "x86_64-windows", "win64")]
    code, _, err = cli("export", tmp_path / "game.toml", "--target=fmu", *platforms, "-o", tmp_path)
    assert (code, err) == (0, "")
    assert kinds(tmp_path) == {
        "win64/spring.dll": "pe x86",
        "linux64/spring.so": "elf arm",
        "aarch64-linux/spring.so": "elf arm",
    }


def test_the_folder_follows_the_cross_compiler_in_cc(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", zig("-target x86_64-windows-gnu"))
    symidg.export(spring(), "fmu", tmp_path)
    assert kinds(tmp_path) == {"win64/spring.dll": "pe x86"}


def test_flags_for_this_processor_do_not_reach_the_fmu(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMIDG_CFLAGS", "-march=skylake -mavx2")
    symidg.export(spring(), "fmu", tmp_path)
    assert not newer_instructions(binaries(tmp_path / "spring.fmu")["linux64/spring.so"], tmp_path)


def test_a_platform_without_a_compiler_is_an_error(tmp_path, monkeypatch):
    only_programs_in(tmp_path, monkeypatch, extra=False)
    with pytest.raises(symidg.BuildError, match=r"for win64 was found.*symidg\[compiler\]\"\.$"):
        symidg.export(spring(), "fmu", tmp_path / "out", platforms="win64")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("target", "platform", "words"),
    [("fmu", "windows64", "Did you mean 'win64'"), ("c", "win64", "Only an FMU holds binaries")],
)
def test_a_platform_that_cannot_be_meant(cli, tmp_path, target, platform, words):
    options = ["--target", target, "--platform", platform, "-o", tmp_path / "out"]
    code, _, err = cli("export", support.PAPER_FILE, *options)
    assert (code, words in err) == (2, True)
    assert not (tmp_path / "out").exists()
