_target_: swarmtorch.QuasiMorse
# The rest is written by `make keys`, from the fields that declare it.
strength: 1.0  # A factor on the whole potential
C: 1.1111111111111112  # The relative strength of the repulsion
l: 0.75  # The relative range of the repulsion
k: 0.5  # The inverse range of the attraction
