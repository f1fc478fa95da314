# @package _global_
# Table 1 of Ghate and Smith: two phases.
grid:
  cases:
    - {eta: 10, T_star: 75, K: 150}
    - {eta: 10, T_star: 50, K: 200}
    - {eta: 15, T_star: 100, K: 300}
    - {eta: 15, T_star: 50, K: 500}
    - {eta: 20, T_star: 200, K: 400}
    - {eta: 20, T_star: 150, K: 500}
    - {eta: 25, T_star: 150, K: 800}
    - {eta: 25, T_star: 75, K: 2000}
    - {eta: 30, T_star: 60, K: 5000}
    - {eta: 30, T_star: 50, K: 7000}
  schedule: direct
  bound: paper
  strategy: [optimal, naive]
validation:
  # Coupling can confirm the tightest guarantee, 4.2e-5, only from 164,000 replicas on.
  replicas: 400000
