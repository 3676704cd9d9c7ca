"""What is chosen from the picture itself, such as the weight."""
