"""Written by daec: a model of index 1 for CasADi, with a consistent start.

problem = build()
integrate = casadi.integrator("f", "idas", problem.dae, START_TIME, times, problem.options)
result = integrate(**problem.start)
trajectories = problem.variables(result)
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca

# The model's own part.
START_TIME = STOP_TIME = 0.0
VARIABLES: list[str] = []
_STATES: list[int] = []
_SOLUTION: list[float] = []
_INPUTS: list[tuple[str, float]] = []
_PARAMETERS: list[tuple[str, float]] = []
_parameters: Any = None
_residuals: Any = None
_initial: Any = None
_assertions: Any = None
# The end of the model's own part.


@dataclass
class Problem:
    # What casadi.integrator takes. x holds the states, z their derivatives and then the other variables.
    dae: dict[str, ca.SX]
    # The consistent x0, z0, p and u, to call the integrator with.
    start: dict[str, list[float]]
    # Options for IDAS, which let it begin at that start.
    options: dict[str, Any]
    # The symbol of each variable, parameter and input, by name.
    symbols: dict[str, ca.SX]
    # The conditions of the model's assertions, which an integrator does not check.
    assertions: ca.SX

    def variables(self, result: dict[str, ca.DM]) -> dict[str, list[float]]:
        """The trajectory of each variable in what an integrator returned."""
        order = _STATES + _algebraic()
        rows = ca.vertcat(result["xf"][: len(_STATES), :], result["zf"][len(_STATES) :, :]).full().tolist()
        return {VARIABLES[k]: row for k, row in sorted(zip(order, rows))}


def _column(items: list[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *items)


def _algebraic() -> list[int]:
    return sorted(set(range(len(VARIABLES))) - set(_STATES))


def _solve_start(p: list[float], u: list[float], given: int) -> list[float]:
    """The variables, the derivatives of the states, and the parameters with fixed = false."""
    x = [ca.SX.sym(f"x{k}") for k in range(len(_SOLUTION))]
    parameters = _parameters([ca.SX(value) for value in p[:given]] + x[len(VARIABLES) + len(_STATES) :])
    residuals = _initial(ca.SX(START_TIME), x, {}, parameters, [ca.SX(value) for value in u])
    solve = ca.rootfinder("start", "newton", {"x": _column(x), "g": _column(residuals)}, {"error_on_fail": True})
    return [float(value) for value in solve(x0=_SOLUTION)["x"].nonzeros()]


def build(changes: dict[str, float] | None = None) -> Problem:
    """The model, its parameters symbolic. With changes to parameters or inputs, the start is solved again."""
    changes = changes or {}
    given = len(_PARAMETERS) - (len(_SOLUTION) - len(VARIABLES) - len(_STATES))
    unknown = set(changes) - {name for name, _ in _PARAMETERS[:given] + _INPUTS}
    if unknown:
        raise KeyError(f"no tunable parameter or input: {sorted(unknown)}")
    p0, u0 = ([changes.get(name, value) for name, value in entries] for entries in (_PARAMETERS, _INPUTS))
    solution = _solve_start(p0, u0, given) if changes else _SOLUTION
    rates = solution[len(VARIABLES) :][: len(_STATES)]
    p0[given:] = solution[len(VARIABLES) + len(_STATES) :]

    t = ca.SX.sym("time")
    names = VARIABLES + [name for name, _ in _PARAMETERS + _INPUTS]
    symbols = {name: ca.SX.sym(name) for name in names}
    y = [symbols[name] for name in VARIABLES]
    p, u = ([symbols[name] for name, _ in entries] for entries in (_PARAMETERS, _INPUTS))
    yp = {k: ca.SX.sym(f"der({VARIABLES[k]})") for k in _STATES}
    dae = {
        "t": t,
        "x": _column([y[k] for k in _STATES]),
        "z": _column([*yp.values(), *(y[k] for k in _algebraic())]),
        "p": _column(p),
        "u": _column(u),
        "ode": _column(list(yp.values())),
        "alg": _column(_residuals(t, y, yp, _parameters(p), u)),
    }
    start = {"x0": [solution[k] for k in _STATES], "z0": rates + [solution[k] for k in _algebraic()], "p": p0, "u": u0}
    options = {"calc_ic": False, "init_xdot": rates}
    if not _STATES:
        # CasADi integrates no model without a state, so this one gets a clock.
        dae |= {"x": ca.SX.sym("clock"), "ode": ca.SX(1)}
        start["x0"] = [START_TIME]
        options = {"init_xdot": [1.0]}
    return Problem(dae, start, options, symbols, _column(_assertions(t, y, yp, _parameters(p), u)))
