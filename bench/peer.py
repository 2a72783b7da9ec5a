"""OpenModelica's compile time, to set beside daec's. It needs `omc` on the path or in OMC, and MODELICAPATH."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

COMPILER = shutil.which(os.environ.get("OMC", "omc"))


def library_file(name: str) -> Path | None:
    folders = map(Path, os.environ.get("MODELICAPATH", "").split(os.pathsep))
    files = (file for folder in folders for file in (folder / name / "package.mo", folder / f"{name}.mo"))
    return next(filter(Path.exists, files), None)


def seconds(model: str, folder: Path) -> float | None:
    """The time of its front end and back end, without reading the libraries or writing code. None if it cannot run."""
    files = [library_file(name) for name in ("Complex", "ModelicaServices", "Modelica", model.partition(".")[0])]
    if COMPILER is None or None in files:
        return None
    timers = "OpenModelica.Scripting.Internal.Time"
    front, code = (f"{timers}.timerTock({timers}.RT_CLOCK_{stage})" for stage in ("FRONTEND", "SIMCODE"))
    lines = [f"loadFile({json.dumps(str(file))}, uses = false);" for file in dict.fromkeys(files)]
    lines += [f"done := translateModel({model});", f'print("done " + String(done) + " " + String({front} - {code}));']
    (folder / "peer.mos").write_text("\n".join(lines))
    log = subprocess.run([COMPILER, "peer.mos"], cwd=folder, capture_output=True, text=True, check=False).stdout
    found = re.search(r"done true ([0-9.e+-]+)", log)
    return float(found[1]) if found else None


def simulation(file: Path, stop: float, tolerance: float, folder: Path) -> str | None:
    """The result of the last model in a file as CSV, or None if the run fails or takes more than a minute."""
    name = re.findall(r"^model (\w+)", file.read_text(), re.MULTILINE)[-1]
    settings = f'stopTime = {stop}, tolerance = {tolerance}, outputFormat = "csv", fileNamePrefix = "peer"'
    # A build from conda-forge names a C compiler that is not installed with it.
    lines = [
        'setCompiler("cc");',
        'setCFlags("-O0 -w -fPIC -DOM_HAVE_PTHREADS");',
        f"loadFile({json.dumps(str(file))});",
    ]
    (folder / "peer.mos").write_text("\n".join([*lines, f"simulate({name}, {settings});"]))
    command = ["timeout", "60", COMPILER or "omc", "peer.mos"]
    log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False).stdout
    return (folder / "peer_res.csv").read_text() if "finished successfully" in log else None
