name: imgrecon
display_name: imgrecon
categories: ["Image Processing"]
contributions:
  commands:
    - id: imgrecon.deblur
      title: Deblur an image layer
      python_name: imgrecon.napari._widget:DeblurWidget
  widgets:
    - command: imgrecon.deblur
      display_name: Deblur
