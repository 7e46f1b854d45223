name: diffusion
regime: balanced  # or large_noise
