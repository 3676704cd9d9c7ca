"""Deblurring: the model, the iteration, the weight, tiles and blind estimation. Not public."""
