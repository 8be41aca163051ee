"""Packages that only some users need, and what to say when one is missing."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from napari_hvgfgl.data.errors import InputError


def require(module: str, purpose: str) -> ModuleType:
    """Import an optional package. `purpose` starts the message, as in "Reading .mcd files"."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == package
        state = "is not installed" if missing else f"cannot be loaded ({error})"
        raise InputError(f"{purpose} needs {package}, which {state}. {cure(package)}") from error


def cure(package: str) -> str:
    return (
        f"Install it with: python -m pip install {package}\n"
        "Or get every optional package at once, in the folder of napari-hvgfgl's source: "
        'python -m pip install ".[all]"'
    )
