_target_: swarmtorch.PowerLaw
# The rest is written by `make keys`, from the fields that declare it.
a: 2.0  # The exponent of the attraction
b: 1.0  # The exponent of the repulsion
