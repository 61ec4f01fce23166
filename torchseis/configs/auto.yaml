# The default emulator, and every option of the table.
#   torchseis fit TABLE --config auto.yaml --inputs ... --outputs ...
model:
  emulator:
    class_path: torchseis.emulators.Auto
    init_args:
      steps: 30  # About the most L-BFGS steps for each EDP.
      exact_points: 2000  # Above this many distinct points it is variational,
      inducing_points: 256  # with this many inducing points.
  dependence: varying  # The correlation between EDPs: varying, constant or none.
data:
  table: null  # runs.csv
  inputs: null  # [sa, stiffness]
  outputs: null  # ["drift_*"]
  collapse: null  # A 0/1 column.
  collapse_limit: null  # 0.1, or {max_drift: 0.1}
  group: null  # A column, such as the record of an IDA, that validation never splits.
  im: null  # By default, the input that most clearly raises the EDPs.
  linear: null  # Columns not to take the logarithm of.
  units: null  # {sa: g}
  priors: null  # A YAML file with the inputs' distribution.
  population: null  # A table that samples that distribution, if the runs do not.
  folds: null  # By default, leave-one-out where it has a closed form.
  seed: 0
out: null  # By default, a new folder in runs/.
