# The SAC three-storey steel frame in OpenSees, under the 100 recorded components of FEMA P695. Each is used
# twice, scaled to Sa at about the first period. Needs `pip install 'torchseis[opensees,records]'`.
seed: 0
design: {method: latin_hypercube, runs: 200}

# The targets of the scaling, in g. They cover the fragility curves, and describe no hazard.
# Records are not selected by target, so some scale factors pass 10; the table has each one.
priors:
  sa_1.0: {distribution: loguniform, low: 0.1, high: 4.0}

motions: {records: fema_p695, scale_to: sa_1.0}
structure: {model: sac3}
time_limit: 1800

features: [pga, sa_avg_1.0, sa_ratio_1.0, d5_75]
inputs: [sa_1.0]
outputs: [max_drift_ratio, drift_ratio_1, drift_ratio_2, drift_ratio_3, max_accel]
