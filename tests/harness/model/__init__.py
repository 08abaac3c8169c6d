"""A model of a building, against which random histories are checked."""
