"""Runs clang-tidy on the named sources: tidy.py BUILD_FOLDER FILE...

clang-tidy spends most of its time on library headers. So related sources are first checked as one
concatenated file, with their private names made distinct. Only those that draw a complaint there,
which may be a mere clash between them, are checked again apart, and only that result counts.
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
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The sources of each of these go together. Elsewhere, only those with the same flags do.
FAMILIES = (
    ("engine",),
    ("storage",),
    ("proto", "server"),
    ("client/api", "client/rpc"),
    ("client/compat/mkl", "client/compat/pardiso"),
    ("client/factorctl", "client/files"),
    ("tests/engine",),
    ("tests/storage", "tests/server", "tests/fuzz"),
    ("tests/api", "tests/transport", "tests/soak"),
    ("tests/factorctl", "tests/files"),
)
# The most lines in one joined file, so that all CPUs have work.
MOST_LINES = 9000
# Flags that shape only the generated code, or that Clang does not know.
CODE_GENERATION = re.compile(r"-O.?|-f(?!openmp).*|-Wno-subobject-linkage")
COMPLAINT = re.compile(r"^(.+?):(\d+):\d+: (?:fatal error|error|warning): ", re.MULTILINE)
PRIVATE_PART = re.compile(r"^namespace \{$.*?^\}  // namespace$", re.MULTILINE | re.DOTALL)
# What a line declares that starts in the first column: a type, a function or a constant.
DECLARED = re.compile(
    r"^(?:(?:class|struct|enum class|enum) (\w+)"
    r"|(?!using enum)\w[^(=\n]*[ *&](\w+)(?:\(|\[| =|\{))",
    re.MULTILINE,
)

Flags = tuple[str, ...]


def sources_of(unit: Path) -> list[Path]:
    """The sources that a unit of a unity build includes; otherwise the unit itself."""
    if unit.parent.name != "Unity":
        return [unit.resolve()]
    return [Path(name).resolve() for name in re.findall(r'#include "(.+)"', unit.read_text())]


def flags_by_source(build: Path) -> dict[Path, Flags]:
    """The compile database's flags, each with its argument, that bear on what a source means."""
    flags = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"].replace(" -isystem ", " -isystem"))
        kept = words[1 : words.index("-o")]
        for source in sources_of(Path(entry["file"])):
            flags[source] = tuple(word for word in kept if not CODE_GENERATION.fullmatch(word))
    return flags


def united(flag_sets: Sequence[Flags]) -> Flags:
    """Flags that serve all the sources, with each macro defined once."""
    flags = {flag.partition("=")[0]: flag for flag in itertools.chain(*flag_sets)}
    return tuple(flags.values())


def tidy(source: Path, flags: Flags) -> str:
    """What clang-tidy objects to; empty if nothing."""
    command = ["clang-tidy", "--quiet", f"--config-file={ROOT / '.clang-tidy'}", str(source), "--"]
    done = subprocess.run(
        [*command, *flags, "-ferror-limit=0"],
        env=os.environ | {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"},  # Fewer page faults.
        check=False,
        capture_output=True,
    )
    if done.returncode == 0:
        return ""
    return (done.stdout or done.stderr).decode(errors="replace") or f"{source}: clang-tidy died\n"


def with_distinct_names(texts: Sequence[str]) -> list[str]:
    """The sources, with a number on each private name that recurs, and their macros ended."""
    private = [
        {a or b for part in PRIVATE_PART.findall(text) for a, b in DECLARED.findall(part)}
        for text in texts
    ]
    counts = Counter(itertools.chain(*private))
    renamed = []
    for number, (text, names) in enumerate(zip(texts, private, strict=True)):
        clashing = ["main", *(name for name in names if counts[name] > 1)]
        use = rf"(?<![.:/])(?<!->)\b(?:{'|'.join(clashing)})\b(?!\.h\b)"
        macros = re.findall(r"^#define (FACTORD_\w+)", text, re.MULTILINE)
        ending = "".join(f"#undef {macro}\n" for macro in macros)
        renamed.append(re.sub(use, rf"\g<0>_{number}", text) + ending)
    return renamed


def suspects(sources: Sequence[Path], flags: Flags) -> list[Path]:
    """Those of the sources that do not pass when all are checked as one file."""
    texts = with_distinct_names([source.read_text() + "\n" for source in sources])
    last_lines = list(itertools.accumulate(text.count("\n") for text in texts))
    with tempfile.TemporaryDirectory() as folder:
        joined = Path(folder, "joined" + sources[0].suffix)
        joined.write_text("".join(texts))
        output = tidy(joined, flags)
    places = COMPLAINT.findall(output)
    if output and (not places or any(path != str(joined) for path, _ in places)):
        return list(sources)
    return sorted({sources[bisect.bisect_left(last_lines, int(line))] for _, line in places})


def complaints(sources: Sequence[Path], flags: Mapping[Path, Flags]) -> str:
    """What clang-tidy objects to in the sources, each taken alone."""
    if len(sources) <= 1:
        return "".join(tidy(source, flags[source]) for source in sources)
    left = suspects(sources, united([flags[source] for source in sources]))
    if len(left) <= len(sources) // 2:
        return complaints(left, flags)
    return complaints(left[: len(left) // 2], flags) + complaints(left[len(left) // 2 :], flags)


def check(sources: Sequence[Path], flags: Mapping[Path, Flags]) -> bool:
    """Prints the complaints about a group of sources, and says if there were none."""
    start = time.monotonic()
    found = complaints(sources, flags)
    group = f"{sources[0].relative_to(ROOT)} and {len(sources) - 1} more"
    print(f"{found}{group}: {time.monotonic() - start:.0f} s", flush=True)
    return not found


def lines_of(sources: Sequence[Path]) -> int:
    """Their length together."""
    return sum(source.read_text().count("\n") for source in sources)


def grouped(sources: Sequence[Path], flags: Mapping[Path, Flags]) -> list[Sequence[Path]]:
    """The sources that are to be joined, the largest group first."""
    related: dict[tuple[str, ...], list[Path]] = defaultdict(list)
    for source in sources:
        families = [f for f in FAMILIES if any(source.is_relative_to(ROOT / part) for part in f)]
        related[source.suffix, *(families[0] if families else flags[source])].append(source)
    groups: list[Sequence[Path]] = []
    for members in related.values():
        parts = lines_of(members) // MOST_LINES + 1
        ends = [len(members) * k // parts for k in range(parts + 1)]
        groups += [members[start:end] for start, end in itertools.pairwise(ends) if start < end]
    return sorted(groups, key=lines_of, reverse=True)


def main() -> None:
    """Checks the groups in parallel."""
    flags = flags_by_source(Path(sys.argv[1]))
    sources = sorted(Path(name).resolve() for name in sys.argv[2:])
    for source in sources:
        if source not in flags:
            sys.exit(f"{source} is not part of the build, so its flags are unknown")
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        passed = list(pool.map(lambda group: check(group, flags), grouped(sources, flags)))
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
