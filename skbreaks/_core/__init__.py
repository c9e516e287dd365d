"""The contract of a detector, written once. `detector` is the place to start reading."""
