# Cloud analysis: ln EDP linear in the log inputs, with constant scatter.
#   torchseis fit TABLE --config cloud.yaml --inputs ... --outputs ...
model:
  emulator:
    class_path: torchseis.emulators.Cloud
