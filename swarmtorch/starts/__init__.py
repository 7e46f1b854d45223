"""Initial states, one kind a file. Each draws particles, gives its extent and fills a grid."""
