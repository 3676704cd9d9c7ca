"""Train the network of `prior="learned"`."""
