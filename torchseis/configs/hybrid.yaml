# Oscillators that are calibrated to the runs, and run under every record.
#   torchseis fit TABLE --config hybrid.yaml --inputs ... --outputs ... --records FOLDER
model:
  emulator:
    class_path: torchseis.emulators.Hybrid
    init_args:
      oscillators: 64  # Kept, and run under every record.
      trials: 1280  # Tried on the training runs.
      storeys: null  # By default, 3 for one EDP and 5 for several.
      refinement: 1  # Divides their time step.
data:
  records: null  # The folder of the records that the table names.
  period: null  # The first period in s.
  pushover: null  # A table of roof displacement and base shear.
  cheap: null  # Columns with a cheap model's results, in place of records.
  population: null  # The table of candidates, which is the suite that curves are about.
  collapse_limit: null  # 0.1, or {max_drift: 0.1}
  record_column: null  # By default, record.
  scale_column: null  # By default, scale.
