"""Builds FMUs of both versions and runs them in FMPy: fmu.py DAEC"""

import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import fmpy
import numpy
from building import build_fmu
from fmpy.fmi1 import FMICallException

PROJECT = Path(__file__).resolve().parent.parent
THERMOSTAT = PROJECT / "models/events/thermostat.mo"

AWKWARD = r"""model '<a & "b">' "]]> \a <!--"
  type Mode = enumeration('<', 'b c');
  parameter Mode mode = Mode.'b c' "\" onload=\"";
  parameter String text = "</Start>";
  output Real '<x>\n'(unit = "&") = if mode == Mode.'<' then time else 2*time;
end '<a & "b">';
"""


def end(fmu: str, **settings: Any) -> Any:
    return fmpy.simulate_fmu(fmu, relative_tolerance=1e-10, **settings)[-1]


def thermostat(outside: float = 10, lift: float = 25, margin: float = 1) -> tuple[float, int]:
    """The temperature and the number of starts after 5 s, from the solution between events."""
    left, temperature, on, starts = 5.0, 21 - margin, False, 0
    while True:
        goal, limit = (outside + lift, 21) if on else (outside, 19)
        duration = 2 * math.log((goal - temperature) / (goal - limit))
        if duration > left:
            return goal + (temperature - goal) * math.exp(-left / 2), starts
        left, temperature, on, starts = left - duration, limit, not on, starts + (not on)


def check_runs(fmu: str) -> None:
    cold = numpy.array([(0.0, 4.0), (5.0, 4.0)], dtype=[("time", float), ("outside", float)])
    changed = {"lift": 30.0, "margin": 0.25}
    for last, (temperature, starts) in [
        (end(fmu), thermostat()),
        (end(fmu, start_values=changed), thermostat(**changed)),
        (end(fmu, input=cold), thermostat(outside=4)),
    ]:
        assert abs(last["T"] - temperature) < 1e-5 and last["starts"] == starts, (last, temperature, starts)
    said: list[bytes] = []
    try:
        end(fmu, start_values={"outside": -50.0}, logger=lambda *arguments: said.append(arguments[-1]))
    except FMICallException:
        assert b"thermostat.mo:17: an assertion fails: the pipes freeze" in said[-1], said
    else:
        raise AssertionError("the assertion does not fail")


class Instance:
    """The thermostat in continuous time, behind the same methods for both versions."""

    def __init__(self, folder: str, tau: float) -> None:
        description = fmpy.read_model_description(folder)
        self.references = {variable.name: [variable.valueReference] for variable in description.modelVariables}
        self.fmu = fmu = fmpy.instantiate_fmu(folder, description, "ModelExchange")
        is_old = description.fmiVersion == "2.0"
        self.get, self.set = (fmu.getReal, fmu.setReal) if is_old else (fmu.getFloat64, fmu.setFloat64)
        self.update = fmu.newDiscreteStates if is_old else fmu.updateDiscreteStates
        self.save, self.restore, self.free = (
            getattr(fmu, name + ("state" if is_old else "State")) for name in ["getFMU", "setFMU", "freeFMU"]
        )
        self.set(self.references["tau"], [tau])
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        self.update()
        fmu.enterContinuousTimeMode()

    def rate(self) -> float:
        return float(self.get(self.references["der(T)"])[0])


def check_instances(fmu: str, folder: Path) -> None:
    unpacked = fmpy.extract(fmu, folder / Path(fmu).stem)
    first, second = Instance(unpacked, 2), Instance(unpacked, 5)
    references, saved = first.references, first.save()
    first.set(references["T"], [18.0])
    assert first.fmu.completedIntegratorStep()[0]
    first.fmu.enterEventMode()
    first.update()
    assert (first.rate(), second.rate()) == (8.5, -2)
    first.restore(saved)
    first.free(saved)
    assert first.rate() == -5
    knowns = references["T"] + references["outside"]
    assert list(first.fmu.getDirectionalDerivative(references["der(T)"], knowns, [1, 4])) == [1.5]


def check_memory(fmu: str, folder: Path) -> None:
    """Drives the sources of an FMU of version 3 under the compiler's sanitizers."""
    sources = Path(fmpy.extract(fmu, folder / "sanitized")) / "sources"
    files = [str(file) for file in sources.glob("*.c") if not file.name.endswith("_fmi.c")]
    flags = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", f"-I{sources}", "-lm", "-o", "drive"]
    subprocess.run(["cc", str(PROJECT / ".ci/drive.c"), *files, *flags], check=True, cwd=folder)
    subprocess.run([folder / "drive"], check=True)


def check_manual(daec: str, folder: Path) -> None:
    (folder / "models").symlink_to(PROJECT / "models")
    path = os.pathsep.join([str(Path(daec).parent), str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, text in re.findall(r"```(sh|python)\n(.*?)```", (PROJECT / "docs/fmu.md").read_text(), re.DOTALL):
        command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
        subprocess.run(command, check=True, cwd=folder, env=os.environ | {"PATH": path})


def main(daec: str, folder: Path) -> None:
    (folder / "awkward.mo").write_text(AWKWARD)
    for version in "23":
        fmu = build_fmu(daec, THERMOSTAT, version, folder)
        check_runs(fmu)
        check_instances(fmu, folder)
        pendulum = end(
            build_fmu(daec, PROJECT / "models/pendulum.dae", version, folder), start_values={"g": 1.62}, output=["x"]
        )
        assert abs(pendulum["x"] - 0.209159901862) < 1e-6, pendulum
        awkward = build_fmu(daec, folder / "awkward.mo", version, folder)
        assert [end(awkward, start_values={"mode": mode})[1] for mode in (1, 2)] == [1, 2]
    check_memory(fmu, folder)
    check_manual(daec, folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(os.path.abspath(sys.argv[1]), Path(temporary))
