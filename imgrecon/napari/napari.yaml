name: imgrecon
display_name: imgrecon
categories: ["Image Processing", "IO"]
contributions:
  commands:
    - id: imgrecon.deblur
      title: Deblur an image layer
      python_name: imgrecon.napari._widget:DeblurWidget
    - id: imgrecon.read
      title: Open an image with its scale, channels and optics
      python_name: imgrecon.napari._reader:reader_for
  readers:
    - command: imgrecon.read
      accepts_directories: true
      # A test keeps these in step with the table in imgrecon/io/formats.
      filename_patterns: [
        "*.dcm", "*.dicom", "*.ima", "*.dng", "*.cr2", "*.cr3", "*.crw", "*.nef", "*.nrw",
        "*.arw", "*.sr2", "*.srf", "*.raf", "*.orf", "*.rw2", "*.rwl", "*.pef", "*.srw", "*.3fr",
        "*.iiq", "*.erf", "*.kdc", "*.dcr", "*.mos", "*.mef", "*.mrw", "*.x3f", "*.tif", "*.tiff",
        "*.btf", "*.png", "*.apng", "*.jpg", "*.jpeg", "*.jpe", "*.jfif", "*.webp", "*.bmp",
        "*.gif", "*.avif", "*.heic", "*.heif", "*.hif", "*.jp2", "*.j2k", "*.j2c", "*.jpc",
        "*.jpf", "*.jpx", "*.npy", "*.npz", "*.mat", "*.zarr", "*.fits", "*.fit", "*.fts",
        "*.fits.gz", "*.fit.gz", "*.fts.gz", "*.fz", "*.fits.fz", "*.czi", "*.nd2", "*.lif",
        "*.nii", "*.nii.gz", "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.mrc.gz", "*.map.gz",
      ]
  widgets:
    - command: imgrecon.deblur
      display_name: Deblur
