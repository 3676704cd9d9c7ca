"""What is minimised: the blur, a data term, a prior and the box."""
