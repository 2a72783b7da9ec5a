"""Models of n equations in shapes that the families of generate.py lack."""

import math
import random
from collections.abc import Callable

import numpy as np
from generate import model, pendulum_chain, rc_ladder


def shuffled(text: str) -> str:
    """The same model, with its declarations and its equations each in random order."""
    lines = text.splitlines()
    middle, generator = lines.index("equation"), random.Random(1)
    declarations, equations = lines[1:middle], lines[middle + 1 : -2]
    generator.shuffle(declarations)
    generator.shuffle(equations)
    return "\n".join([lines[0], *declarations, "equation", *equations, *lines[-2:], ""])


def hub(n: int) -> str:
    """One variable in every equation."""
    declarations = [f"Real x{k}(start = 1, fixed = true)" for k in range(n)]
    return model("Hub", declarations, ["der(x0) = -x0", *(f"der(x{k}) = x0 - x{k}" for k in range(1, n))])


def total(n: int) -> str:
    """One equation with every variable, which is a constraint and so is differentiated."""
    declarations = ["Real push", "Real x1", *(f"Real x{k}(start = 1, fixed = true)" for k in range(2, n))]
    constraint = " + ".join(f"x{k}" for k in range(1, n)) + " = time"
    return model("Total", declarations, [*(f"der(x{k}) = push - x{k}" for k in range(1, n)), constraint])


def aliases(n: int) -> str:
    declarations = ["Real x0(start = 1, fixed = true)", *(f"Real x{k}" for k in range(1, n))]
    return model("Aliases", declarations, [f"der(x{n - 1}) = -x0", *(f"x{k} = -x{k - 1}" for k in range(1, n))])


def faulty(n: int) -> str:
    """An RC ladder in which one equation stands twice and its neighbour is missing."""
    lines = rc_ladder(n // 2).splitlines()
    middle = (lines.index("equation") + len(lines)) // 2
    lines[middle] = lines[middle + 1]
    return "\n".join(lines)


def descriptor(n: int) -> str:
    """E der(x) = A x + b sin(t) of index 3 with n/2 states, in rotated bases and printed to 15 digits."""
    generator, states = np.random.default_rng(1), n // 2
    left, right = (np.linalg.qr(generator.normal(size=(n, n)))[0] for _ in range(2))
    e, a = np.zeros((n, n)), np.eye(n)
    e[:states, :states] = np.eye(states)
    a[:states, :states] = generator.normal(size=(states, states)) / math.sqrt(states) - np.eye(states)
    for k in range(states, n - 1):
        e[k, k + 1] = (k - states) % 3 < 2

    def side(row: np.ndarray, term: str) -> str:
        return " ".join(f"{value:+.15g}*{term.format(k)}" for k, value in enumerate(row))

    rows = zip(left @ e @ right, left @ a @ right, generator.normal(size=n))
    equations = [f"{side(e, 'der(x{})')} = {side(a, 'x{}')} {b:+.2f}*sin(time)" for e, a, b in rows]
    return model("Descriptor", [f"Real x{k}" for k in range(n)], equations)


def dampers(n: int) -> str:
    """3n/4 dampers, each coupled to all n coordinates by a row of parameters."""
    rows = np.random.default_rng(1).integers(-99, 100, (3 * n // 4, n)) / 100
    matrix = ", ".join("{" + ", ".join(map(str, row)) + "}" for row in rows)
    declarations = [f"parameter Real B[{len(rows)}, {n}] = {{{matrix}}}", f"Real x[{n}]"]
    return model("Dampers", declarations, [f"transpose(B)*(B*der(x)) + x = ones({n})*cos(time)"])


DENSE = {"descriptor system of index 3, 15 digits": descriptor, "dampers with a matrix of parameters": dampers}

# Each with the exit status that it should give.
SHAPES: dict[str, tuple[Callable[[int], str], int]] = {
    "RC ladder, shuffled": (lambda n: shuffled(rc_ladder(n // 2)), 0),
    "pendulum chain, shuffled": (lambda n: shuffled(pendulum_chain(n // 5)), 0),
    "one variable in every equation": (hub, 0),
    "one constraint with every variable": (total, 0),
    "a chain of aliases": (aliases, 0),
    "a fault in an RC ladder": (faulty, 1),
}
