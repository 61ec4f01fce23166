# Two damage states of the SAC three-storey steel frame in OpenSees. Each round chooses the intensities at which the
# next records are run. Needs `pip install 'torchseis[opensees,records]'`.
study: sac3_records
goal: {edp: max_drift_ratio, thresholds: [0.025, 0.05]}

initial: 20
batch: 10
budget: 80
tolerance: 0.2
candidates: 1000
