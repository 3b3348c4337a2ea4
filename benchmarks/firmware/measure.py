"""The float32 learner of the paper's game on an emulated Cortex-M4F: its size and its work.

Usage: python benchmarks/firmware/measure.py
Needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
"""

import struct
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import symidg
from symidg.present import paper_example

HERE = Path(__file__).resolve().parent
LAWS = ("rls", "paper")
COMPILE = """
    arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -O2
    -ffp-contract=fast -fno-math-errno -ffunction-sections -fdata-sections -Wl,--gc-sections
    -std=c99 -Wall -Wextra -Wdouble-promotion -Werror -nostartfiles --specs=nano.specs -Iinclude
"""
# With -icount, the emulated clock advances by a fixed time for each instruction.
EMULATE = """
    qemu-system-arm -machine mps2-an386 -nodefaults -nic none -display none -icount shift=6
    -chardev stdio,id=console -semihosting-config enable=on,target=native,chardev=console
    -kernel firmware.elf -device loader,file=recording.bin,addr=0x21000000,force-raw=on
"""


def output_of(command, folder):
    done = subprocess.run(
        command, cwd=folder, input="", capture_output=True, text=True, timeout=120, check=False
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def build(folder):
    """The image's sizes in bytes, with libm and the harness, and its symbols."""
    files = symidg.export(paper_example.declare(), "c", folder, dtype="float32")
    sources = [HERE / "main.c", *(file for file in files if file.match("src/*.c"))]
    linking = ["-T", HERE / "board.ld", "-lm", "-o", "firmware.elf"]
    output_of([*COMPILE.split(), *sources, *linking], folder)
    table = output_of(["arm-none-eabi-size", "firmware.elf"], folder)
    text, data, bss = map(int, table.splitlines()[1].split()[:3])
    symbols = output_of(["arm-none-eabi-nm", "--defined-only", "firmware.elf"], folder)
    return {"flash": text + data, "ram": data + bss, "symbols": symbols.split()[2::3]}


def run(folder, data, law, dt=1e-3):
    """What the built image makes of the demonstrations."""
    samples = np.hstack([np.vstack(data.x), np.vstack(data.u)]).astype("<f4")
    header = struct.pack("<IIf", LAWS.index(law), len(samples), dt)
    (folder / "recording.bin").write_bytes(header + samples.tobytes())
    words = defaultdict(list)
    for name, value in map(str.split, output_of(EMULATE.split(), folder).splitlines()):
        words[name].append(int(value, 16))
    per_tick = words["calibration_instructions"][0] / words["calibration_ticks"][0]
    return {
        "stack": words["stack"][0],
        "refused": words["refused"][0],
        "mean": 1024 * words["total_kiloticks"][0] * per_tick / len(samples),
        "longest": words["longest_ticks"][0] * per_tick,
        "converged": all(words["converged"]),
        "weights": np.array(words["weight"], np.uint32).view(np.float32).reshape(2, -1),
    }


def main():
    data = paper_example.record(paper_example.declare().compile())
    with tempfile.TemporaryDirectory() as scratch:
        image = build(Path(scratch))
        print(f"Flash: {image['flash']} bytes. Static RAM: {image['ram']} bytes.")
        print("law    stack (bytes)  instructions a step: mean  longest  converged")
        for law in LAWS:
            found = run(Path(scratch), data, law)
            figures = "{stack:14d} {mean:26.0f} {longest:8.0f}  {converged}".format(**found)
            print(f"{law:5} {figures}")


if __name__ == "__main__":
    main()
