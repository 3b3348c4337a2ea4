"""A Python package over the C library, which needs only NumPy once it is built."""

import hashlib

from symidg.emit.export.subject import Subject


def cython_files(subject: Subject) -> dict[str, str]:
    library = subject.library()
    # Beside setup.py, the unbuilt package would hide the installed one from Python started there.
    places = dict.fromkeys(("MANIFEST.in", "README.md", "pyproject.toml", "setup.py"), "")
    places |= dict.fromkeys(("__init__.py", "_binding.pyx"), f"python/{subject.module}/")
    fingerprint = hashlib.sha256(repr(library).encode()).hexdigest()[:32]
    return library | {
        place + name: subject.render(f"cython/{name}", library=library, fingerprint=fingerprint)
        for name, place in places.items()
    }
