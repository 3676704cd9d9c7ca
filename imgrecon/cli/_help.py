"""The texts under the lists of flags."""

PSFS = """\
PSFs (sizes in pixels, angles in degrees anticlockwise):
  disk:radius=6               out of focus
  motion:length=21,angle=30   straight motion
  gaussian:sigma=2            soft blur; sigma=2x1x1 is 3-D
  box:size=9                  a uniform average
  moffat:fwhm=3.5,beta=3      a star through the atmosphere
  widefield:na=1.4,wavelength=0.52   a microscope, in micrometres; also confocal and airy
  widefield                   the same, with the numbers from the image's file
  confocal:sample_index=1.33,depth=20   deep in a specimen of another refractive index
  light-sheet:na=1,wavelength=0.52,thickness=2
  two-photon:na=1,excitation=0.92
  FILE                        a picture or stack, .npy, .mat or a text table; a grid's .npz"""
_ESTIMATED = """\
  disk:auto, motion:auto, gaussian:auto   fit the numbers to the image
  blind                       any shape, as with no --psf; blind:size=31 limits its size
  blind:force                 use the best candidate, even if it would be refused
  blind:region=400x300+120+80   estimate on a part (WxH+X+Y); also for disk:auto and the rest
  blind:streak=+312+140       take the streak of the light at this point (+X+Y) as the PSF"""

EXAMPLES = """\
examples:
  imgrecon demo
  imgrecon deblur shaken.jpg -o sharp.jpg
  imgrecon deblur photo.jpg -o sharp.png --psf disk:radius=6
  imgrecon deblur --help

exit status: 0 done, 1 some input failed, 2 wrong usage, 130 interrupted"""
DEBLUR_EXAMPLES = f"""\
{PSFS}
{_ESTIMATED}

examples:
  imgrecon deblur shaken.jpg -o sharp.jpg
  imgrecon deblur shaken.jpg -o part.png --crop 400x300+120+80 --sheet sheet.png
  imgrecon deblur photo.jpg -o sharp.png --psf disk:radius=6 --plot compare.png
  imgrecon deblur scans/ -o sharp/ --psf gaussian:sigma=1.5 --skip-existing
  imgrecon deblur stack.ome.tif -o sharp.ome.tif --psf psf.tif
  imgrecon deblur cells.czi -o sharp.ome.tif --psf widefield
  imgrecon deblur large.ome.zarr -o sharp.ome.zarr --psf psf.tif"""
BLUR_EXAMPLES = f"""\
{PSFS}

example:
  imgrecon blur sharp.png -o blurred.png --psf disk:radius=5 --noise-level 0.01 --seed 0"""
PSF_EXAMPLES = """\
examples:
  imgrecon psf make motion:length=21,angle=30 -o psf.npy --plot psf.png
  imgrecon psf estimate shaken.jpg -o psf.npy --plot psf.png
  imgrecon psf estimate soft.jpg --psf disk:auto
  imgrecon psf beads beads.tif -o psf.tif
  imgrecon psf beads stars.fits --grid 3x3 -o grid.npz
  imgrecon psf mend measured.tif -o psf.tif
  imgrecon psf inspect psf.tif --plot psf.png"""
