"""How the checks build generated code."""

import os
import subprocess
from pathlib import Path

from fmpy.validation import validate_fmu

STRICT = "-std=c99 -Wall -Wextra -pedantic -Werror"


def build_fmu(daec: str, model: Path, version: str, folder: Path) -> str:
    """Builds an FMU in `folder` with no warning allowed, validates it, and gives its path."""
    fmu = str(folder / f"{model.stem}{version}.fmu")
    command = [daec, "--quiet", str(model), "--emit", "fmu", "--fmi", version, "-o", fmu]
    subprocess.run(command, check=True, cwd=folder, env=os.environ | {"CFLAGS": STRICT})
    assert not (problems := validate_fmu(fmu)), problems
    return fmu
