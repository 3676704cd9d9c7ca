"""How a problem is minimised: the iterations, their stop and their history."""
