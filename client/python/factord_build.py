"""The build backend: setuptools, after the .proto files have been compiled to descriptors.

Descriptors, unlike generated modules, load in every release of Protocol Buffers. A build works on a
copy, so it leaves nothing in the checkout, and may be started from any folder.
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from setuptools import build_meta

_HERE = Path(__file__).resolve().parent
_DESCRIPTORS = Path("src/factord/descriptors.bin")
# An sdist carries its own copy.
_PROTO = _HERE / "proto" if (_HERE / "proto").is_dir() else _HERE.parent.parent / "proto"

_Settings = dict[str, Any] | None


def _system_protoc() -> str | None:
    """The system's compiler, if it is new enough for optional fields."""
    protoc = shutil.which("protoc")
    if protoc is None:
        return None
    version = subprocess.run([protoc, "--version"], capture_output=True, text=True).stdout
    numbers = [
        int(part) for part in version.rpartition(" ")[2].split(".") if part.strip().isdigit()
    ]
    return protoc if numbers >= [3, 15] else None


def _protos() -> list[Path]:
    return sorted(path.relative_to(_PROTO) for path in _PROTO.glob("factord/v1/*.proto"))


def _compile(package: Path) -> None:
    protoc = _system_protoc()
    command = [protoc] if protoc else [sys.executable, "-m", "grpc_tools.protoc"]
    command += ["-I.", "--include_imports", f"--descriptor_set_out={package / _DESCRIPTORS}"]
    subprocess.run([*command, *_protos()], cwd=_PROTO, check=True)


@contextlib.contextmanager
def _in_a_copy() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "factord"
        leftovers = ("__pycache__", "*.egg-info", ".*", _DESCRIPTORS.name)
        shutil.copytree(_HERE / "src", copy / "src", ignore=shutil.ignore_patterns(*leftovers))
        for name in ("pyproject.toml", "MANIFEST.in", "README.md", "factord_build.py"):
            shutil.copy(_HERE / name, copy)
        for proto in _protos():
            (copy / "proto" / proto).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(_PROTO / proto, copy / "proto" / proto)
        with contextlib.chdir(copy):
            yield copy


def get_requires_for_build_wheel(config_settings: _Settings = None) -> list[str]:
    return ["wheel"] + ([] if _system_protoc() else ["grpcio-tools"])


get_requires_for_build_editable = get_requires_for_build_wheel


def build_wheel(
    wheel_directory: str, config_settings: _Settings = None, metadata_directory: str | None = None
) -> str:
    destination = Path(wheel_directory).resolve()
    with _in_a_copy() as copy:
        _compile(copy)
        return build_meta.build_wheel(str(destination), config_settings)


def build_sdist(sdist_directory: str, config_settings: _Settings = None) -> str:
    destination = Path(sdist_directory).resolve()
    with _in_a_copy():
        return build_meta.build_sdist(str(destination), config_settings)


def build_editable(
    wheel_directory: str, config_settings: _Settings = None, metadata_directory: str | None = None
) -> str:
    destination = Path(wheel_directory).resolve()
    _compile(_HERE)
    with contextlib.chdir(_HERE):
        return build_meta.build_editable(str(destination), config_settings)
