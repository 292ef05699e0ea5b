"""Tunes a run without [accuracy] as a patient user would, who knows the answer. The search is off the clock."""

import math
from dataclasses import replace

import dynbc_petsc as dynbc

from .case import Case
from .measuring import Run, measure

STEP = 3.0
"""The factor by which a tolerance is changed from trial to trial."""

MOST_TRIALS = 6


def _by_hand(problem: dynbc.Problem, degree: int, **settings) -> dynbc.Problem:
    elements = dynbc.Elements(u=f"P{degree}", p=f"P{degree}", multiplier=f"P{degree}")
    return replace(problem, accuracy=None, elements=elements, **settings)


def _on_uniform_meshes(case: Case, problem: dynbc.Problem, error: float, best: float) -> float:
    """With P4, no estimator, and constant steps that are halved for as long as that helps."""
    adapt = dynbc.Adapt(strategy="none", estimate_every=0)
    for refine in range(MOST_TRIALS):
        mesh, before = replace(problem.mesh, refine=refine), math.inf
        for halvings in range(MOST_TRIALS if problem.time else 1):
            span = problem.time and replace(problem.time, step=problem.time.end / 4 / 2**halvings, method="radau2a-3")
            run = measure(case, _by_hand(problem, 4, mesh=mesh, time=span, adapt=adapt), best)
            if run.status == 0 and run.error <= error:
                return min(best, run.seconds)
            if 2 * run.seconds > best and not halvings:
                return best
            if 2 * run.seconds > best or run.error > 0.7 * before:
                break
            before = run.error
    return best


def _stationary(case: Case, problem: dynbc.Problem, error: float, best: float) -> float:
    """The run ends at the first level that is good enough."""
    for degree in 4, 3, 2:
        for marking in "predictive", "fraction":
            adapt = dynbc.Adapt(weights="robust", marking=marking, fraction=0.9, max_dofs=10**6)
            run = measure(case, _by_hand(problem, degree, adapt=adapt), best, enough=error)
            if run.status == 0 and run.error <= error:
                best = min(best, run.seconds)
    return best


def _transient(case: Case, problem: dynbc.Problem, asked: Run, best: float) -> float:
    """Both tolerances tighten until the error is met, and then each loosens for as long as it stays met."""

    def trial(degree: int, in_space: float, in_time: float) -> Run:
        span = replace(problem.time, step=problem.time.first_step, method="radau2a-3", tolerance=in_time)
        most = 4 * asked.unknowns + 1000  # Beyond that, a trial has lost.
        adapt = dynbc.Adapt(weights="robust", marking="predictive", tolerance=in_space, max_dofs=most)
        return measure(case, _by_hand(problem, degree, time=span, adapt=adapt), 2 * asked.seconds)

    for degree in 3, 4:
        tolerances = [max(asked.estimator, 1e-3 * asked.error), 1e-3]
        for _ in range(MOST_TRIALS):
            if (run := trial(degree, *tolerances)).status or run.error <= asked.error:
                break
            tolerances = [each / STEP for each in tolerances]
        if run.status or run.error > asked.error:
            continue
        best = min(best, run.seconds)
        for which in 0, 1:
            for _ in range(MOST_TRIALS):
                looser = [each * (STEP if place == which else 1) for place, each in enumerate(tolerances)]
                if (run := trial(degree, *looser)).status or run.error > asked.error:
                    break
                tolerances, best = looser, min(best, run.seconds)
    return best


def tuned_seconds(case: Case, problem: dynbc.Problem, asked: Run) -> float:
    """The least time in which the true error of the run that `asked` for an accuracy is reached, its own at most."""
    best = _on_uniform_meshes(case, problem, asked.error, asked.seconds)
    if problem.time is None:
        return _stationary(case, problem, asked.error, best)
    return _transient(case, problem, asked, best)
