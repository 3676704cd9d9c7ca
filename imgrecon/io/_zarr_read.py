"""The former home of `imgrecon.io.stores.is_store`."""

from imgrecon.io.stores import is_store

__all__ = ["is_store"]
