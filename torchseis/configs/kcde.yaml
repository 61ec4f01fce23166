# The kernel conditional distribution estimator (Li, Lin & Racine 2013). Its bandwidths are cross-validated.
#   torchseis fit TABLE --config kcde.yaml --inputs ... --outputs ...
model:
  emulator:
    class_path: torchseis.emulators.KCDE
