"""Under Wine, stand for MinGW's gcc, by running Debian's cross compiler of the same name.

Wine can start a Linux program but not wait for it, so the outcome comes back in files.
"""

import os
import shlex
import subprocess
import sys
import time
from pathlib import Path


def on_linux(word):
    return str(word).replace("Z:\\", "/").replace("\\", "/")


script, output, code = (Path(f"{os.getpid()}.{kind}") for kind in ("sh", "output", "code"))
lines = [
    f"export PATH=/usr/bin:/bin; cd {shlex.quote(on_linux(Path.cwd()))}",
    f"{shlex.join(['x86_64-w64-mingw32-gcc', *map(on_linux, sys.argv[1:])])} >{output} 2>&1",
    f"echo $? >{code}.tmp; mv {code}.tmp {code}",
]
script.write_bytes("\n".join(lines).encode())
subprocess.run(["start.exe", "/unix", "/bin/sh", on_linux(script.absolute())], check=True)
deadline = time.monotonic() + 120
while not code.exists() and time.monotonic() < deadline:
    time.sleep(0.05)
sys.stderr.buffer.write(output.read_bytes())
sys.exit(int(code.read_text()))
