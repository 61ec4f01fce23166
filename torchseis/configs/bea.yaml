# Bayesian emulation (Minas, Chandler & Rossetto 2018), for tables of up to 1,000 runs with few inputs.
#   torchseis fit TABLE --config bea.yaml --inputs ... --outputs ...
model:
  emulator:
    class_path: torchseis.emulators.BayesianKriging
    init_args:
      # Or matern, spherical, cubic, exponential, cauchy, gneiting, circular, pure_nugget.
      covariance: gaussian
      smoothness: 0.5  # of matern and cauchy
      # The paper fixes it: variogram. A number fixes the ratio of the scatter's variance to the process's.
      nugget: integrate
      trend: linear  # a power law
      components: 12  # t distributions in a prediction
