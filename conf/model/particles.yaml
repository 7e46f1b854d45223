name: particles
n: auto  # 13,000, or the rows of a table
forces: auto  # exact, mesh
mesh: auto  # nodes an axis
walls: false  # free space, or the box of `grid`
