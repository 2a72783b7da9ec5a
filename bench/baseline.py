"""CasADi's index reduction on two of the families. Only dae_reduce_index is timed, not building its input."""

import time
from collections.abc import Callable

import casadi as ca

Dae = dict[str, ca.SX]


def rc_ladder(n: int) -> Dae:
    t, v, dv, i = ca.SX.sym("t"), *(ca.SX.sym(name, n) for name in ("v", "dv", "i"))
    before, after = ca.vertcat(ca.sin(t), v[:-1]), ca.vertcat(i[1:], 0)
    return {"t": t, "x_impl": v, "dx_impl": dv, "z": i, "alg": ca.vertcat(2 * i - before + v, 0.01 * dv - i + after)}


def pendulum_chain(n: int) -> Dae:
    x, y, u, v, f = (ca.SX.sym(name, n) for name in "xyuvf")
    rates = ca.SX.sym("rates", 4 * n)
    dx, dy = (c - ca.vertcat(0, c[:-1]) for c in (x, y))
    pull_x, pull_y = (ca.vertcat((f * d)[1:], 0) - f * d for d in (dx, dy))
    alg = ca.vertcat(rates - ca.vertcat(u, v, pull_x, pull_y - 9.81), dx**2 + dy**2 - 1)
    return {"t": ca.SX.sym("t"), "x_impl": ca.vertcat(x, y, u, v), "dx_impl": rates, "z": f, "alg": alg}


MODELS: dict[str, Callable[[int], Dae]] = {"rc-ladder": rc_ladder, "pendulum-chain": pendulum_chain}


def seconds(family: str, n: int) -> float:
    dae = MODELS[family](n)
    begin = time.perf_counter()
    ca.dae_reduce_index(dae, {})
    return time.perf_counter() - begin
