"""A C99 library, with a CMake file and an example."""

from symidg.emit.export.subject import Subject

#: CMake keeps these names of targets for itself, and ``m`` is the mathematics library.
_RESERVED = """
    all clean depend edit_cache help install m package package_source preinstall rebuild_cache test
    all_build run_tests zero_check debug optimized general
"""


def c_files(subject: Subject) -> dict[str, str]:
    prefix = subject.prefix
    library = subject.library()
    names = {
        "target": f"game_{prefix}" if prefix.lower() in _RESERVED.split() else prefix,
        "sources": sorted(name for name in library if name.endswith(".c")),
    }
    files = ("CMakeLists.txt", "README.md", "example.c")
    return library | {name: subject.render(f"c/{name}", **names) for name in files}
