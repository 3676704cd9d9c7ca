"""The simulator, and the commands that fit imgrecon's numbers to it. See docs/fitting.md."""
