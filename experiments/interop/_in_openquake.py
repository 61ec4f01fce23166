"""Runs in OpenQuake's environment: read each fragility model, and evaluate its curves as the engine does."""

import json
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from openquake.hazardlib import imt, nrml
from openquake.risklib import read_nrml

job = json.loads(Path(sys.argv[1]).read_text())
read_nrml.update_validators()
answer: dict[str, Any] = {"version": version("openquake.engine")}
for kind, file in job["files"].items():
    model, curves = nrml.to_python(file), {}
    for (measure, taxonomy), functions in model.items():
        imt.from_string(measure)
        curves[taxonomy] = [curve(np.array(job["levels"])).tolist() for curve in functions.build(model.limitStates)]
    answer[kind] = {"description": model.description, "curves": curves}
Path(sys.argv[2]).write_text(json.dumps(answer))
