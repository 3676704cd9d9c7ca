"""The numba kernels that imgrecon runs on. Not a public interface."""
