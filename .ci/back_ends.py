"""Runs one suite of models on the interpreter and on every back end: back_ends.py DAEC

The first line of each model in tests/back_ends has the values that it ends with, from its solution in closed form.
"""

import csv
import io
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

import fmpy
from building import STRICT, build_fmu

PROJECT = Path(__file__).resolve().parent.parent
TOLERANCE = 1e-4

# Some of the examples: a file, the parameters that are changed after compiling, and the values at the end.
EXAMPLES = [
    ("transistor_amplifier.dae", "", "x1=-0.00556214501226 x4=2.92642253621 x7=4.77092763162 x8=1.23699586809"),
    ("robot_arm_1.dae", "", "theta0=-0.822118800391 tau0=-0.741916037733 phi1=4.03421329324 tau1=2.51062152373"),
    ("pendulum.dae", "", "x=-0.597932759948 y=-0.801546264779 lambda=7.89350657245"),
    ("pendulum.dae", "g=1.62", "x=0.209159901862 y=-0.977881452658 lambda=2.16050385992"),
    ("smooth_if_and_abs.dae", "", "cam=0.36 lift=0.91 force=3.6 impulse=2.47"),
]

Values = dict[str, float]


@dataclass
class Case:
    model: Path
    changes: str
    ends: str


def parsed(assignments: str) -> Values:
    return {name: float(value) for name, _, value in (text.rpartition("=") for text in assignments.split())}


def last_row(table: str) -> Values:
    *_, last = csv.DictReader(io.StringIO(table))
    return {name: float(value) for name, value in last.items()}


def results(daec: str, case: Case, folder: Path) -> Iterator[tuple[str, Values]]:
    """The name of each back end that takes the model, with the values that it ends with."""

    def run(*command: str | Path) -> str:
        environment = os.environ | {"CFLAGS": STRICT}
        return subprocess.run(
            command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    def emit(kind: str, file: str) -> None:
        run(daec, "--quiet", case.model, "--emit", kind, "-o", file)

    changes = case.changes.split()
    yield "simulate", last_row(run(daec, "simulate", "--quiet", case.model, *(f"-p{it}" for it in changes)))

    emit("c", "model.c")
    if "model_event" in (folder / "model.h").read_text():
        run("cc", *STRICT.split(), "-I.", PROJECT / "examples/c/simulate.c", "model.c", "-lm", "-o", "simulate")
        yield "C", parsed(run("./simulate", *changes).replace(" = ", "="))
    else:
        settings = [f"DAEC={daec} --quiet", f"BUILD={folder}", f"MODEL={case.model}", f"ARGS={case.changes}"]
        run("make", "-s", "-C", PROJECT / "examples/ida", *settings, f"CFLAGS=-O1 {STRICT}")
        yield "C with IDA", last_row((folder / "trajectory.csv").read_text())
        emit("casadi", "model.py")
        yield "CasADi", last_row(run(sys.executable, PROJECT / "examples/casadi/simulate.py", "model.py", *changes))

    for version in "23":
        fmu, names = build_fmu(daec, case.model, version, folder), list(parsed(case.ends))
        table = fmpy.simulate_fmu(fmu, relative_tolerance=1e-9, start_values=parsed(case.changes), output=names)
        yield f"FMI {version}", {name: float(table[name][-1]) for name in names}


def passes(daec: str, case: Case) -> bool:
    back_ends, faults = [], []
    with tempfile.TemporaryDirectory() as folder:
        for back_end, found in results(daec, case, Path(folder)):
            back_ends.append(back_end)
            for name, wanted in parsed(case.ends).items():
                if not abs(found[name] - wanted) <= TOLERANCE * (abs(wanted) + 1e-3):
                    faults.append(f"  {back_end}: {name} ends at {found[name]}, not {wanted}")
    print(f"{'FAIL' if faults else 'ok  '} {case.model.name}: {', '.join(back_ends)}", *faults, sep="\n", flush=True)
    return not faults


def main(daec: str) -> int:
    cases = [Case(PROJECT / "models" / file, changes, ends) for file, changes, ends in EXAMPLES]
    for model in sorted((PROJECT / "tests/back_ends").glob("*.mo")):
        cases.append(Case(model, "", model.read_text().splitlines()[0].removeprefix("// ends:")))
    with ProcessPoolExecutor() as pool:
        return int(not all(list(pool.map(passes, repeat(daec), cases))))


if __name__ == "__main__":
    sys.exit(main(os.path.abspath(sys.argv[1])))
