"""Runs clang-tidy on the named sources: tidy.py BUILD_FOLDER FILE...

clang-tidy spends most of its time on library headers. So the sources that share their compiler
flags are first checked as one concatenated file. Only those that draw a complaint there, which may
be a mere clash between their private names, are checked again apart, and only that result counts.
"""

import bisect
import itertools
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CONFIG = Path(__file__).resolve().parents[1] / ".clang-tidy"
UNKNOWN_TO_CLANG = {"-fcx-fortran-rules"}
COMPLAINT = re.compile(r"^(.+?):(\d+):\d+: (?:fatal error|error|warning): ", re.MULTILINE)


def flags_by_source(build: Path) -> dict[Path, tuple[str, ...]]:
    """The compile database, without the compiler, the input and the output."""
    flags = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"])
        kept = words[1 : words.index("-o")]
        flags[Path(entry["file"]).resolve()] = tuple(w for w in kept if w not in UNKNOWN_TO_CLANG)
    return flags


def tidy(source: Path, flags: Sequence[str]) -> str:
    """What clang-tidy objects to; empty if nothing."""
    command = ["clang-tidy", "--quiet", f"--config-file={CONFIG}", str(source), "--", *flags]
    done = subprocess.run([*command, "-ferror-limit=0"], check=False, capture_output=True)
    if done.returncode == 0:
        return ""
    return (done.stdout or done.stderr).decode(errors="replace") or f"{source}: clang-tidy died\n"


def suspects(sources: Sequence[Path], flags: Sequence[str]) -> list[Path]:
    """Those of the sources that do not pass when all are checked as one file."""
    texts = [source.read_text() + "\n" for source in sources]
    last_lines = list(itertools.accumulate(text.count("\n") for text in texts))
    with tempfile.TemporaryDirectory() as folder:
        joined = Path(folder, "joined" + sources[0].suffix)
        joined.write_text("".join(texts))
        output = tidy(joined, flags)
    places = COMPLAINT.findall(output)
    if output and (not places or any(path != str(joined) for path, _ in places)):
        return list(sources)
    return sorted({sources[bisect.bisect_left(last_lines, int(line))] for _, line in places})


def check(sources: Sequence[Path], flags: Sequence[str]) -> bool:
    """Prints the complaints about sources that share their flags, and says if there were none."""
    while len(sources) > 1 and len(fewer := suspects(sources, flags)) < len(sources):
        sources = fewer
    complaints = "".join(tidy(source, flags) for source in sources)
    print(complaints, end="", flush=True)
    return not complaints


def main() -> None:
    """Checks the groups in parallel, largest first."""
    flags = flags_by_source(Path(sys.argv[1]))
    groups: dict[tuple[str, ...], list[Path]] = defaultdict(list)
    for source in sorted(Path(name).resolve() for name in sys.argv[2:]):
        if source not in flags:
            sys.exit(f"{source} is not part of the build, so its flags are unknown")
        groups[flags[source]].append(source)
    order = sorted(groups, key=lambda key: -len(groups[key]))
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        passed = list(pool.map(lambda key: check(groups[key], key), order))
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
