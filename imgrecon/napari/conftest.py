"""Keeps pytest's search for doctests out of this folder, whose modules need napari and Qt."""

collect_ignore_glob = ["*.py"]
