"""Runs in a worker: has SCIP read an MPS file."""

import math
import tempfile
from pathlib import Path
from typing import Any


def read_mps(_ask: object, text: str) -> dict[str, Any]:
    """The objective, and the columns and rows by name, since SCIP sorts columns and drops free rows."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("numerics/epsilon", 1e-20)  # the least that it takes; smaller coefficients are dropped
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "model.mps")).write_text(text, encoding="ascii")
        model.readProblem(str(file))

    def ends(*sides: float) -> list[float]:
        return [math.copysign(math.inf, side) if model.isInfinity(abs(side)) else side for side in sides]

    return {
        "maximize": model.getObjectiveSense() == "maximize",
        "constant": model.getObjoffset(),
        "objective": {column.name: column.getObj() for column in model.getVars()},
        "columns": {
            column.name: (
                *ends(column.getLbOriginal(), column.getUbOriginal()),
                column.vtype() != "CONTINUOUS",
            )
            for column in model.getVars()
        },
        "rows": {
            row.name: (*ends(model.getLhs(row), model.getRhs(row)), model.getValsLinear(row))
            for row in model.getConss()
        },
    }
