# The first example of Zhu, Broccardo & Sudret (2022): a three-storey Bouc-Wen shear building under modulated
# Kanai-Tajimi motions. The emulator sees the four parameters of the motion.
seed: 0
design: {method: monte_carlo, runs: 1000}

# Their Table 1. The frequency is in Hz, and arias is the integral of a^2 with a in g.
priors:
  arias: {distribution: lognormal, log_mean: -4.61, log_std: 1.45}
  t_mid: {distribution: lognormal, log_mean: 2.55, log_std: 0.90}
  d5_95: {distribution: lognormal, log_mean: 2.67, log_std: 0.53}
  f_main: {distribution: lognormal, log_mean: 1.42, log_std: 0.59}
  correlations:
    - [arias, t_mid, 0.015]
    - [arias, d5_95, -0.23]
    - [arias, f_main, -0.13]
    - [t_mid, d5_95, 0.68]
    - [t_mid, f_main, -0.36]
    - [d5_95, f_main, -0.11]

motions: {model: kanai_tajimi}
structure: {model: zhu_building}

features: [pga, sa_0.895]  # Sa at the building's first period
inputs: [arias, t_mid, d5_95, f_main]
outputs: [max_drift]
