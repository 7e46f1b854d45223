name: particles
# The rest is written by `make keys`, from the fields that declare it.
n: auto  # How many particles; auto is 13,000, or the rows of a table
forces: auto  # How sums over pairs are taken
mesh: auto  # The mesh's nodes an axis; auto is 160, or 40 in 3D
walls: false  # Keep the particles in the grid's box, as a torus always does
