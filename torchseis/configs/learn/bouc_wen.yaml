# The fragility of the built-in Bouc-Wen building at a drift of 0.04 m, from 150 runs.
study: bouc_wen
goal: {edp: max_drift, thresholds: [0.04], im: arias}

initial: 50
batch: 20
budget: 150
# Stop sooner if the 90% band of the fragility curve is nowhere wider than this.
tolerance: 0.1
