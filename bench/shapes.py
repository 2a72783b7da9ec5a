"""Models of n equations in shapes that the families of generate.py lack."""

import random
from collections.abc import Callable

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


# Each with the exit status that it should give.
SHAPES: dict[str, tuple[Callable[[int], str], int]] = {
    "RC ladder, shuffled": (lambda n: shuffled(rc_ladder(n // 2)), 0),
    "pendulum chain, shuffled": (lambda n: shuffled(pendulum_chain(n // 5)), 0),
    "one variable in every equation": (hub, 0),
    "one constraint with every variable": (total, 0),
    "a chain of aliases": (aliases, 0),
    "a fault in an RC ladder": (faulty, 1),
}
