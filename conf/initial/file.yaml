_target_: swarmtorch.read_initial
# The rest is written by `make keys`, from the fields that declare it.
columns: null  # The file's names for x, y, z, vx, vy, vz, id, frame, t; none leaves one out
frame_rate: null  # Frames per unit of time; null reads a time column, or else counts frames
length_unit: 1.0  # How long the file's unit of length is, such as a pixel
path: null  # A run's folder or final.nc, a table of particles, or a recording
frame: null  # The frame of a recording to start from
