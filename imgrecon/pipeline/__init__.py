"""From a user's array to normalised problems and back: axes, units, tiles and their runner."""
