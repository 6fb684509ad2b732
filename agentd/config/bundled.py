"""The launch files, topologies and units that ship with the package."""

from pathlib import Path

from agentd.errors import InputError, suggestion

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has them inside the package, and a checkout beside it.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent


def bundled(folder: str, suffix: str = ".toml") -> dict[str, Path]:
    """Return the files of one bundled folder, by their bare names."""
    return {path.stem: path for path in sorted((_ROOT / folder).glob(f"*{suffix}"))}


def find(spec: str, folder: str, noun: str) -> Path:
    """Take `spec` as a path, or else as the bare name of a file in this bundled folder."""
    if (path := Path(spec)).is_file() or path.suffix or "/" in spec:
        return path
    if spec not in (files := bundled(folder)):
        raise InputError(spec, f"there is no such file or bundled {noun}", suggestion(spec, files))
    return files[spec]


def own_folder(file: Path) -> Path:
    """Say where to keep what belongs to a file: beside it, but never inside the package."""
    is_bundled = file in (*bundled("launch").values(), *bundled("launch/sweeps").values())
    return Path() if is_bundled else file.parent
