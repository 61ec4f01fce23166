"""Runs in pelicun's environment: a damage assessment from the exported demands and fragility."""

import json
import sys
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from pelicun.assessment import Assessment

job = json.loads(Path(sys.argv[1]).read_text())
assessment = Assessment({"PrintLog": False, "Seed": 0})
assessment.demand.load_sample(job["demands"])
assessment.demand.calibrate_model({"ALL": {"DistributionFamily": "empirical"}})
assessment.demand.generate_sample(job["sampling"])

# pelicun gives a component of storey 2 the acceleration of floor 1, on which it stands.
places = {"frame": "0", "drift": "1,2", "accel": "2", "collapse": "1"}
components = pd.DataFrame({"Units": "ea", "Location": places, "Direction": "1", "Theta_0": 1})
assessment.stories = 2
assessment.asset.load_cmp_model({"marginals": components})
assessment.asset.generate_cmp_sample()

drift, accel = ("Peak Interstory Drift Ratio", "rad"), ("Peak Floor Acceleration", "g")
rows = [(name, 0, *kind, 0, 1, job[name]) for name, kind in (("drift", drift), ("accel", accel), ("collapse", drift))]
headings = ["ID", "Incomplete", "Demand-Type", "Demand-Unit", "Demand-Offset", "Demand-Directional", "LS1-Theta_0"]
brittle = Path(sys.argv[2]).with_name("brittle_components.csv")
pd.DataFrame(rows, columns=headings).to_csv(brittle, index=False)
assessment.damage.load_model_parameters([job["fragility"], str(brittle)], set(places))
assessment.damage.calculate()

damage = assessment.damage.ds_model.sample
states = (damage * damage.columns.get_level_values("ds").astype(int)).T.groupby(["cmp", "loc"]).sum().T
answer = {
    "version": version("pelicun"),
    "frame": [float((states["frame"] >= state).to_numpy().mean()) for state in (1, 2, 3)],
    "storeys": (states["drift"] > 0).mean().tolist(),
    "any": float((states["drift"] > 0).any(axis=1).mean()),
    "accel": float(states["accel"].to_numpy().mean()),
    "collapse": float(states["collapse"].to_numpy().mean()),
}
Path(sys.argv[2]).write_text(json.dumps(answer))
