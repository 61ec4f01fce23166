# Gauchy et al.'s Gaussian process whose scatter is a ramp in the IM. Name the IM with --im.
#   torchseis fit TABLE --config gp_ramp.yaml --inputs ... --outputs ...
model:
  emulator:
    class_path: torchseis.emulators.GaussianProcess
    init_args:
      trend: constant
      kernel: product_matern
      noise: ramp
      estimator: likelihood
      steps: 50
