# The dimensionality reduction-based surrogate model (Kim & Wang 2024), for many inputs and many EDPs.
#   torchseis fit TABLE --config drsm.yaml --inputs ... --outputs ...
# The paper's own procedure is selection: threshold, calibrate: false and chain: sampled.
model:
  emulator:
    class_path: torchseis.emulators.DRSM
    init_args:
      selection: cross_validation
      # Each of these three is chosen by `selection` unless it is given.
      dimension: null
      components: null
      response_weight: null
      threshold: 0.25  # for selection: threshold; a share of the standard deviation of ln EDP
      calibrate: true  # give the predictions the spread of held-out residuals
      chain: moments
      steps: 1300  # for chain: sampled
      burn_in: 300
