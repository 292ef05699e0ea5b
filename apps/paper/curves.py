"""Convergence histories, ours and the paper's, and the figures read from them."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import dynbc_petsc as dynbc

ASYMPTOTIC = 1000
"""Rates and ratios are taken from this many unknowns up."""


@dataclass(frozen=True)
class Curve:
    """Estimator and error by level. The error is NaN where it was not measured."""

    dofs: np.ndarray
    estimator: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, result: dynbc.Result) -> Curve:
        errors = np.array([row.get("error", np.nan) for row in result.history])
        return cls(result.column("dofs"), result.column("estimator"), errors)

    @classmethod
    def from_paper(cls, shape: str, spaces: str, strategy: str) -> Curve:
        """The points of a convergence figure in the paper. `strategy` is "uniform" or "adaptive"."""
        with Path(__file__).with_name("paper.csv").open() as file:
            rows = [row[3:] for row in csv.reader(file) if row[:3] == [shape, spaces, strategy]]
        return cls(*np.array(rows, float).T)

    def between(self, least: float = ASYMPTOTIC, most: float = np.inf) -> Curve:
        inside = (least <= self.dofs) & (self.dofs <= most)
        return Curve(self.dofs[inside], self.estimator[inside], self.error[inside])

    @property
    def effectivity(self) -> np.ndarray:
        return self.estimator / self.error

    def rate(self, name: str = "estimator") -> float:
        """The fitted r in name ~ unknowns^(−r)."""
        return float(-np.polyfit(np.log(self.dofs), np.log(getattr(self, name)), 1)[0])

    def over(self, other: Curve, name: str) -> np.ndarray:
        """Our values over the other's, at those of its numbers of unknowns that we reach."""
        other = other.between(self.dofs[0], self.dofs[-1])
        ours = np.interp(np.log(other.dofs), np.log(self.dofs), np.log(getattr(self, name)))
        return np.exp(ours) / getattr(other, name)

    def dofs_for(self, error: float) -> float:
        """The unknowns at which the error first falls to the given one."""
        best = np.minimum.accumulate(self.error)
        return float(np.exp(np.interp(-np.log(error), -np.log(best), np.log(self.dofs), np.nan, np.nan)))


def span(values: np.ndarray, digits: int = 3) -> str:
    return f"{values.min():.{digits}f}–{values.max():.{digits}f}"
