"""Models for the tests of solve_many and multistart."""

import os
import time

import pyomo.environ as pyo


def nearest(target=0.0):
    """The solution is x = max(target, 1), and the dual is 2·max(1 − target, 0)."""
    m = pyo.ConcreteModel()
    m.target = pyo.Param(initialize=target, mutable=True)
    m.x = pyo.Var(initialize=0.0)
    m.cost = pyo.Objective(expr=(m.x - m.target) ** 2)
    m.floor = pyo.Constraint(rule=lambda m: m.x >= 1)
    return m


def troubled(case):
    if case == "die":
        os._exit(3)
    if case == "raise":
        raise KeyError("no such scenario")
    if case == "exit":
        raise SystemExit(2)
    if case == "slow":
        time.sleep(0.3)
        return nearest(9.0)
    print("This must not reach the worker's pipe.")
    return nearest(case)


def solutions(outcomes):
    return [round(outcome.values["x"], 6) if outcome.solved else None for outcome in outcomes]
