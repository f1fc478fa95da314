# @package _global_
# Table 2 of Ghate and Smith: three phases, ∞ → 5η² → 5η.
grid:
  eta: "10:30:5"
  T_star: 5*eta
  K: 2*eta**2
  schedule: geometric:2:eta
  bound: paper
  strategy: [optimal, naive]
validation:
  # Coupling can confirm the tightest guarantee, 2.5e-5, only from 277,000 replicas on.
  replicas: 400000
