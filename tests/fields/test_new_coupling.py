"""The coupling that docs/development.md adds as an example does what the page says."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pytest
from launch import ROOT
from systems import stated

import dynbc_petsc as dynbc
from dynbc_petsc.expressions import compose
from dynbc_petsc.fem.model import Source
from dynbc_petsc.model import resolve
from dynbc_petsc.model.coefficients import Coefficients, variable
from dynbc_petsc.model.tables import Setting, piecewise
from dynbc_petsc.problem import Data
from dynbc_petsc.problem.fields import require_field


@dataclass(frozen=True, kw_only=True)
class WithMembranes(dynbc.Problem):
    membranes: Mapping = field(default_factory=dict)


def test_a_membrane_with_a_partition_coefficient(monkeypatch):
    imported = [dataclass, Data, Coefficients, Iterator, Source, require_field, compose, Setting, variable, piecewise]
    names = {each.__name__: each for each in imported if each is not Data} | {"Data": Data, "np": np}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/development.md").read_text(), re.DOTALL):
        exec(block, names)
    monkeypatch.setattr(resolve, "reaction_sources", lambda data, _, kinds: names["membrane_sources"](data, kinds))

    # With inner = 3w, this is the membrane of the app for w and outer, with P = 2·3.
    changes = {"constants.P": 6, "reactions": None, "adapt": {}, "accuracy.error": 1e-3}
    changes |= {"fields.inner.diffusion": "1/3", "fields.inner.exact": "3*8*P*x/(8*P + 5)"}
    membrane = names["Membrane"](inner="inner", outer="outer", permeability=2, partition=3)
    row = dynbc.solve(WithMembranes(**vars(stated("membrane", changes)), membranes={"envelope": membrane})).history[-1]
    assert (row["error_inner_l2"], row["error_outer_l2"]) == pytest.approx((0, 0), abs=1e-3 * np.sqrt(np.pi))
