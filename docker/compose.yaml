x-common: &common
  image: torchseis
  platform: linux/amd64  # OpenSeesPy's Linux wheel holds x86-64 code alone.
  build: {context: .., dockerfile: docker/Dockerfile}
  user: "${HOST_UID:-1000}:${HOST_GID:-1000}"
  init: true
  volumes: ["./work:/work"]

services:
  train:
    <<: *common
    network_mode: none
    command: [demo]

  tensorboard:
    <<: *common
    # It listens on the container's own interface, which the host publishes on its loopback alone.
    entrypoint: [tensorboard, --logdir, /work, --bind_all]
    command: []
    ports: ["127.0.0.1:6006:6006"]

  scheduler:
    <<: *common
    network_mode: none
    entrypoint: [dask, scheduler, --host, 127.0.0.1, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    command: []

  worker:
    <<: *common
    network_mode: service:scheduler
    entrypoint: [dask, worker, "tcp://127.0.0.1:8786", --host, 127.0.0.1, --nthreads, "1", --no-dashboard]
    command: [--dashboard-address, "127.0.0.1:0"]

  campaign:
    <<: *common
    network_mode: service:scheduler
    profiles: [campaign]
    command: [simulate, bouc_wen, --cluster, "tcp://127.0.0.1:8786"]
