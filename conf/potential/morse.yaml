_target_: swarmtorch.Morse
# The rest is written by `make keys`, from the fields that declare it.
C_a: 20.0  # The strength of the attraction
C_r: 50.0  # The strength of the repulsion
l_a: 100.0  # The range of the attraction
l_r: 2.0  # The range of the repulsion
