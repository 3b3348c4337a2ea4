"""Compile emitted sources through the cache, and load the result."""

import ctypes
import importlib.util
import sys
import sysconfig
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

from symidg.build.cache import digest, lookup, obtain
from symidg.build.toolchain import Toolchain, ToolError, find_toolchains, python_headers, run
from symidg.errors import BuildError


def load_library(sources: Mapping[str, str], *flags: str) -> ctypes.CDLL:
    """The shared library of the C files among ``sources``, which map file names to text."""

    def build(toolchain: Toolchain, folder: Path) -> list[str]:
        return [toolchain.compile(folder, name, *flags) for name in sources if name.endswith(".c")]

    path = _built("library.so", sources, flags, build)
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise _unloadable(error) from None


def load_extension(name: str, sources: Mapping[str, str], *flags: str) -> ModuleType:
    """The extension module of ``<name>.pyx`` and the C files among ``sources``."""
    headers = python_headers()

    def build(toolchain: Toolchain, folder: Path) -> list[str]:
        with ThreadPoolExecutor() as pool:
            files = [file for file in sources if file.endswith(".c")]
            objects = pool.map(lambda file: toolchain.compile(folder, file, *flags), files)
            run([sys.executable, "-m", "cython", f"{name}.pyx"], folder)
            # The binding does no arithmetic, and optimising it would take most of the build.
            return [toolchain.compile(folder, f"{name}.c", "-O0", f"-I{headers}"), *objects]

    interpreter = (sys.version, sysconfig.get_config_var("EXT_SUFFIX"), _cython_version())
    return _import(name, _built(f"{name}.so", sources, (flags, interpreter), build))


def _built(
    product: str,
    sources: Mapping[str, str],
    settings: object,
    build: Callable[[Toolchain, Path], list[str]],
) -> Path:
    """The product by the best toolchain that works."""
    keys = {each: digest(sources, settings, each.identity()) for each in find_toolchains()}
    for key in keys.values():
        if found := lookup(key, product):
            return found

    def build_with(toolchain: Toolchain) -> Path:
        def make(folder: Path) -> None:
            for name, text in sources.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_text(text, encoding="utf-8")
            toolchain.link(folder, build(toolchain, folder), product)

        return obtain(keys[toolchain], product, make)

    *preferred, last = keys
    for toolchain in preferred:
        try:
            return build_with(toolchain)
        except ToolError as error:
            # Anything else, such as an interruption, must not leave a slower build in the cache.
            if not any(word in error.output for word in ("mvec", "_ZGV", "-march", "-mprefer")):
                raise
    return build_with(last)


@cache
def _cython_version() -> str:
    return version("cython")


@cache
def _import(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"symidg_{path.parent.name}.{name}", path)
    assert spec and spec.loader
    try:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    except ImportError as error:
        raise _unloadable(error) from None
    return module


def _unloadable(error: Exception) -> BuildError:
    return BuildError(
        f"Cannot load the compiled code: {error}. Set SYMIDG_CACHE_DIR to a folder whose files may "
        'be executed, or use backend="casadi".'
    )
