"""Compile emitted sources through the cache, and load the result."""

import contextlib
import ctypes
import importlib.machinery
import importlib.util
import sys
import sysconfig
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from symidg.build.cache import digest, lookup, obtain
from symidg.build.compilers import with_compiler
from symidg.build.platforms import host
from symidg.build.toolchain import NO_COMPILER_NEEDED, Toolchain, ToolError, run, write_sources
from symidg.errors import BuildError

Sources = Mapping[str, str]
#: Compiles in a folder that holds the sources, and returns what is to be linked.
Recipe = Callable[[Toolchain, Path], list[str]]


def load_native(
    sources: Sources, flags: Sequence[str], name: str, binding: Sources, quiet: bool = False
) -> tuple[ctypes.CDLL, Any]:
    """A game's shared library, and the functions of the binding ``name`` that call into it."""

    def recipe(toolchain: Toolchain, folder: Path) -> list[str]:
        return toolchain.compile(folder, sources, *flags)

    def load(toolchain: Toolchain) -> tuple[ctypes.CDLL, Any]:
        if toolchain.platform != host():
            raise BuildError(
                f"CC names a compiler for {toolchain.platform.name}, but this Python runs on "
                f"{host().name}. Set CC only while you export an FMU, {NO_COMPILER_NEEDED}."
            )
        with ThreadPoolExecutor(1) as pool:
            functions = pool.submit(_load_binding, toolchain, name, binding)
            library = _open(_Product(toolchain, "library", sources, flags).obtain(recipe))
        return library, functions.result()

    return with_compiler(load, quiet=quiet)


def address_of(function: Any) -> int | None:
    return ctypes.cast(function, ctypes.c_void_p).value


class _Product:
    """A shared library in the cache, by the fastest variant of the toolchain that works."""

    def __init__(self, toolchain: Toolchain, stem: str, sources: Sources, settings: object) -> None:
        self._name, self._sources = stem + toolchain.platform.suffix, sources
        self._keys = {
            each: digest(stem, sources, settings, each.settings())
            for each in toolchain.for_this_processor()
        }

    def lookup(self) -> Path | None:
        return next(filter(None, (lookup(key, self._name) for key in self._keys.values())), None)

    def obtain(self, recipe: Recipe) -> Path:
        def make(toolchain: Toolchain, folder: Path) -> None:
            write_sources(folder, self._sources)
            toolchain.link(folder, recipe(toolchain, folder), self._name)

        return self.lookup() or first_accepted(
            [
                partial(obtain, key, self._name, partial(make, each))
                for each, key in self._keys.items()
            ]
        )


def first_accepted(builds: Sequence[Callable[[], Path]]) -> Path:
    """The product of the first build whose flags the compiler knows."""
    *preferred, last = builds
    for build in preferred:
        try:
            return build()
        except ToolError as error:
            # Anything else, such as an interruption, must not leave a slower build in the cache.
            if not error.refuses_variant:
                raise
    return last()


def _load_binding(toolchain: Toolchain, name: str, sources: Sources) -> Any:
    """In Cython if that can be built, and else in C for the stable ABI."""
    headers, twin = Path(sysconfig.get_path("include")), f"{name}_abi.c"
    has_headers = (headers / "Python.h").is_file()

    def in_cython(variant: Toolchain, folder: Path) -> list[str]:
        with ThreadPoolExecutor(1) as pool:
            rest = pool.submit(variant.compile, folder, sources.keys() - {twin}, "-O3")
            run([sys.executable, "-m", "cython", f"{name}.pyx"], folder)
            compiling, linking = _python_flags(headers)
            # The binding does no arithmetic, and optimising it would take most of the build.
            binding = variant.compile(folder, [f"{name}.c"], "-O0", "-DNDEBUG", *compiling)
            return [*binding, *rest.result(), *linking]

    # Once the twin is in the cache, the build that failed is not tried again.
    python = (sys.version, sysconfig.get_config_var("EXT_SUFFIX"), _cython_version())
    plain = _Product(toolchain, f"{name}_abi", sources, has_headers and (str(headers), python))
    if has_headers and not plain.lookup():
        with contextlib.suppress(ToolError, ImportError):
            return _import(name, _Product(toolchain, name, sources, python).obtain(in_cython))
    return _bind(plain.obtain(lambda variant, folder: variant.compile(folder, sources, "-O3")))


def _python_flags(headers: Path) -> tuple[list[str], list[str]]:
    """What compiling and linking an extension module need."""
    if host().system == "windows":
        library = Path(sys.base_prefix, "libs", "python{}{}.lib".format(*sys.version_info))
        # Before Python 3.12, the headers tell the word size only from Microsoft's compiler.
        return [f"-I{headers}", *["-DMS_WIN64="] * (sys.maxsize > 2**32)], [str(library)]
    # Debian keeps a part of the headers beside the system's, where zig does not look.
    compiling = [f"-I{headers}", "-idirafter", str(headers.parent)]
    return compiling, ["-undefined", "dynamic_lookup"] if host().system == "darwin" else []


@cache
def _cython_version() -> str:
    return version("cython")


@cache
def _import(name: str, path: Path) -> ModuleType:
    loader = importlib.machinery.ExtensionFileLoader(f"symidg_{path.parent.name}.{name}", str(path))
    spec = importlib.util.spec_from_file_location(loader.name, path, loader=loader)
    assert spec
    module = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return module


class _Method(ctypes.Structure):
    """PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("docstring", ctypes.c_char_p),
    )


@cache
def _bind(path: Path) -> SimpleNamespace:
    """The functions of a library that is written against stable_abi.h."""
    library, python = _open(path), ctypes.pythonapi

    def symbol(owner: ctypes.CDLL, name: str) -> int:
        return ctypes.addressof(ctypes.c_char.in_dll(owner, name))

    names = ctypes.string_at(symbol(library, "python_names")).decode().split()
    table = (ctypes.c_void_p * len(names)).in_dll(library, "python")
    table[:] = [symbol(python, name) for name in names]
    signature = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    new_function = signature(symbol(python, "PyCFunction_NewEx"))
    functions, address = {}, symbol(library, "methods")
    while name := _Method.from_address(address).name:
        functions[name.decode()] = new_function(address, None, None)
        address += ctypes.sizeof(_Method)
    return SimpleNamespace(**functions)


def _open(path: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise BuildError(
            f"Cannot load the compiled code: {error}. Set SYMIDG_CACHE_DIR to a folder whose files "
            'may be executed, or use backend="casadi".'
        ) from None
