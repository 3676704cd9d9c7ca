"""The napari plugin. napari finds it through napari.yaml; it has no interface for Python."""

__all__: list[str] = []
