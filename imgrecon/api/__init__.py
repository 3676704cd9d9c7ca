"""The public calls. They check their arguments, and hand the work to the pipeline."""
