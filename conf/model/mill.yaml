name: mill
# The rest is written by `make keys`, from the fields that declare it.
rings: 200  # How many rings of equal mass
