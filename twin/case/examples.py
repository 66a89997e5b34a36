"""The cases that ship with the package."""

from pathlib import Path

from twin.errors import InputError, choose_from
from twin.storage.files import PathLike
from twin.storage.outputs import check_writable, write_files


def example_folder(name: str) -> Path:
    """Find the folder of the shipped case that has this name."""
    package = Path(__file__).parents[1]
    # A wheel has the cases inside the package, and a clone has them beside it.
    home = package / "_scenarios"
    if not home.is_dir():
        home = package.parent / "scenarios"
    names = sorted(file.parent.name for file in home.glob("*/case.toml"))
    if name not in names:
        hint_at_valid_names = choose_from(name, names)
        raise InputError(f"unknown example {name!r}", fix=hint_at_valid_names)
    return home / name


def check_new_folder(folder: PathLike) -> Path:
    """Check that a folder can be written, and is new or empty. Do not make it."""
    target = Path(folder)
    check_writable(target, folder=True)
    if target.is_dir() and any(target.iterdir()):
        raise InputError(f"{target} is not empty", file=target, fix="name a new folder")
    return target


def init(example: str, folder: PathLike) -> Path:
    """Copy a shipped case into a new or empty folder, to edit."""
    source = example_folder(example)
    target = check_new_folder(folder)
    write_files({target / file.name: file.read_bytes() for file in source.iterdir()})
    return target
