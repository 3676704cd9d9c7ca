"""The parts of `deblur_file`: all that a file needs beyond what `deblur` does for an array.

`job` leads a file through them: `reader`, then `arrangement` (its axes and the PSF of
`psf_source`), `masks`, the solve in memory or through `stores`, `output_type`, and at last the
reports in `plots` and `saved_psf`. `batch` shares the cores among files.
"""
