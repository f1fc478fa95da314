# Low and high temperatures, on a ring small enough for the true distance and one that is not.
eta: [10, 30]
T_star: [1, 2, 50]
K: [200, 1000, 5000, 25000]
schedule: [direct, linear_beta:3, auto]
bound: [paper, sharp]
strategy: [optimal, naive]
