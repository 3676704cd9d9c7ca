"""What is chosen from the picture: a `Survey` measures it, and `estimate` gives a `Model`."""
