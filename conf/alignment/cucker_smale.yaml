_target_: swarmtorch.CuckerSmale
# The rest is written by `make keys`, from the fields that declare it.
strength: 1.0  # The rate at which velocities align; below 0 only between species
length: 5.0  # The range of K(r) = (1 + r²/length²)^(−exponent)
exponent: 1.0  # How steeply K falls; 0 makes it 1 everywhere
kernel: null  # A function K(r) of your own, in its place
