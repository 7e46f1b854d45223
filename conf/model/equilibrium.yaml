name: equilibrium
regime: balanced  # or large_noise
max_iterations: 5000
