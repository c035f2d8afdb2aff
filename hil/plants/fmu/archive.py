"""Unpack an FMU, and refuse one that cannot run here."""

import zipfile
from pathlib import Path
from typing import Any

from defusedxml import ElementTree

from edged.base import InputError


def unpack(archive: Path, folder: Path) -> Any:
    """Gives FMPy's model description."""
    import fmpy

    try:
        fmpy.extract(archive, folder)
    except OSError as error:
        raise InputError(f"{error.strerror}; give the path of the .fmu file, from the map's folder") from None
    except zipfile.BadZipFile:
        raise InputError("it is not a zip archive, as an FMU is, or it is damaged; export it again") from None
    except Exception as error:  # FMPy raises no narrower kind.
        raise InputError(f"it cannot be unpacked: {error}") from None
    if not (folder / "modelDescription.xml").is_file():
        raise InputError("it is not an FMU: it has no modelDescription.xml at its top")
    try:
        with (folder / "modelDescription.xml").open("rb") as file:  # FMPy would trip over other versions' details.
            version = next(ElementTree.iterparse(file, ["start"]))[1].get("fmiVersion", "of no stated version")
        description = fmpy.read_model_description(folder, validate=False) if version.startswith("2.") else None
    except Exception as error:
        raise InputError(f"its modelDescription.xml cannot be read: {error}") from None

    again = "export it as FMI 2.0 for co-simulation"
    if description is None:
        raise InputError(f"it is FMI {version}; {again}")
    if description.coSimulation is None:
        raise InputError(f"it is for model exchange only, so it has no solver; {again}")
    binary = Path("binaries", fmpy.platform, f"{description.coSimulation.modelIdentifier}{fmpy.sharedLibraryExtension}")
    if not (folder / binary).is_file():
        others = fmpy.supported_platforms(folder)
        fix = "build it with `fmpy compile`" if "c-code" in others else "export it for this platform"
        raise InputError(
            f"it has no binary for {fmpy.platform}, {binary} (it has {', '.join(others) or 'none'}); {fix}"
        )
    return description
