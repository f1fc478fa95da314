# @package _global_
# A 12 × 12 torus from above its critical point, near 2.27, to far below it.
grid:
  model: torus
  eta: 144
  T_star: [1, 1.5, 2, 2.27, 2.6, 3, 4]
  K: [10000, 30000, 100000]
  schedule: auto
  bound: [measured, sharp]
  strategy: [optimal, naive]

# Cold naive runs never leave their start, and would use up any allowance.
validation:
  max_work: 2.0e+9
