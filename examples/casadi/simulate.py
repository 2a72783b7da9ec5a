"""Integrates a module that `daec MODEL --emit casadi -o model.py` wrote, and prints the trajectory as CSV.

simulate.py model.py [NAME=VALUE]...
"""

import csv
import runpy
import sys

import casadi as ca

INTERVALS = 500


def main(path: str, *assignments: str) -> None:
    model = runpy.run_path(path)
    changes = {name: float(value) for name, _, value in (text.rpartition("=") for text in assignments)}
    problem = model["build"](changes)

    start, stop = model["START_TIME"], model["STOP_TIME"]
    times = [start + (stop - start) * k / INTERVALS for k in range(INTERVALS + 1)]
    options = problem.options | {"reltol": 1e-8, "abstol": 1e-10, "max_num_steps": 1_000_000}
    integrate = ca.integrator("integrate", "idas", problem.dae, start, times, options)
    trajectories = problem.variables(integrate(**problem.start))

    # A spreadsheet takes a leading apostrophe to mean text, not a formula.
    names = [f"'{name}" if name[0] in "=+-@" else name for name in trajectories]
    csv.writer(sys.stdout).writerows([["time", *names], *zip(times, *trajectories.values())])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
