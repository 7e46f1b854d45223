name: steady
# The rest is written by `make keys`, from the fields that declare it.
modes: []  # The angular modes m whose eigenvalues are wanted
eigenvalues: 4  # How many for each mode
lifetime: true  # Find mill_lifetime, which at small noise needs the finest basis
stability: true  # Look for a growing mode, and warn if the state is unstable
max_gigabytes: 2.0  # The most memory for a basis, which bounds the time too
