"""Where the files that ship with the application lie."""

from pathlib import Path


def shipped_folder(name: str) -> Path:
    """A wheel carries templates and migrations inside the package; a checkout keeps them at its top."""
    inside = Path(__file__).parent / name
    return inside if inside.is_dir() else inside.parent.parent / name
