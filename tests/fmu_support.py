"""Take an FMU apart, and rebuild it as its page says."""

import html
import re
import shutil
import zipfile
from pathlib import Path

import fmpy
import numpy as np
from export_support import paper_samples, run

HEADERS = Path(fmpy.__file__).with_name("c-code")


def noisy_samples():
    return paper_samples()[::8] + np.random.default_rng(0).normal(0, 0.01, (2000, 4))


def binaries(path):
    """By their path below ``binaries/``."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.startswith("binaries/")]
        return {name.removeprefix("binaries/"): archive.read(name) for name in names}


def standard_headers(folder):
    """FMPy's copy ignores FMI2_FUNCTION_PREFIX. In the standard's, that renames and hides."""
    folder.mkdir()
    for header in HEADERS.glob("fmi2*.h"):
        shutil.copy(header, folder)
    text = (folder / "fmi2Functions.h").read_text()
    plain = "#define fmi2FullName(name) name"
    assert plain in text
    prefixed = [
        "#ifdef FMI2_FUNCTION_PREFIX",
        "#undef FMI2_Export\n#define FMI2_Export",
        "#define JOIN(a, b) a##b\n#define EXPANDED(a, b) JOIN(a, b)",
        "#define fmi2FullName(name) EXPANDED(FMI2_FUNCTION_PREFIX, name)",
        f"#else\n{plain}\n#endif",
    ]
    (folder / "fmi2Functions.h").write_text(text.replace(plain, "\n".join(prefixed)))
    return folder


def rebuilt(path, folder, compiler="cc", place="linux64/paper.so"):
    """A new FMU, whose only binary is built by the page's command, with the standard's headers."""
    unpacked = folder / "unpacked"
    shutil.unpack_archive(path, unpacked, "zip")
    shutil.rmtree(unpacked / "binaries")
    page = (unpacked / "documentation/index.html").read_text()
    arguments = html.unescape(re.search("<pre>cc (.*)</pre>", page)[1])
    headers = standard_headers(folder / "headers")
    run("sh", "-c", f'{compiler} -I"{headers}" {arguments}', cwd=unpacked / "sources")
    (unpacked / "binaries" / place).parent.mkdir(parents=True)
    (unpacked / "sources/paper.so").rename(unpacked / "binaries" / place)
    archive = shutil.make_archive(folder / "rebuilt", "zip", unpacked)
    return Path(archive).rename(folder / "rebuilt.fmu")
