"""Other people's files: tables however they were saved, and the recordings in them."""
