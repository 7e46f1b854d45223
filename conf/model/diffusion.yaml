name: diffusion
# The rest is written by `make keys`, from the fields that declare it.
regime: balanced  # Which limit gives D₀, D₁, D₂
