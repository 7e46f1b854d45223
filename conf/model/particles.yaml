name: particles
# The rest is written by `make keys`, from the fields that declare it.
n: auto  # How many particles; auto follows tolerance, or is the rows of a table
forces: auto  # How sums over pairs are taken
mesh: auto  # The mesh's nodes per axis
walls: false  # Keep the particles in the grid's box, as a torus always does
replicas: 1  # How many independent runs are averaged; their scatter gives the errors
