# npe2 reads only the copy inside the package. A test keeps the two the same.
name: napari-maxtree
display_name: Max-tree
visibility: public
categories: [Annotation, Image Processing, Measurement, Segmentation]
contributions:
  commands:
    - id: napari-maxtree.filter
      title: Filter by size, shape and contrast
      python_name: napari_maxtree.plugin.filtering.dock:FilterWidget
    - id: napari-maxtree.annotate
      title: Annotate objects with clicks
      python_name: napari_maxtree.plugin.annotating.dock:AnnotateWidget
    - id: napari-maxtree.measure
      title: Measure objects
      python_name: napari_maxtree.plugin.measuring.dock:MeasureWidget
    - id: napari-maxtree.vessels
      title: Load the vessel phantom
      python_name: napari_maxtree.plugin.samples:vessels
    - id: napari-maxtree.nuclei
      title: Load the nuclei
      python_name: napari_maxtree.plugin.samples:nuclei
  widgets:
    - command: napari-maxtree.filter
      display_name: Filter
    - command: napari-maxtree.annotate
      display_name: Annotate
    - command: napari-maxtree.measure
      display_name: Measure
  menus:
    napari/layers/filter:
      - command: napari-maxtree.filter
    napari/layers/annotate:
      - command: napari-maxtree.annotate
    napari/layers/measure:
      - command: napari-maxtree.measure
  sample_data:
    - command: napari-maxtree.vessels
      key: vessels
      display_name: Vessels among blobs (3D phantom)
    - command: napari-maxtree.nuclei
      key: nuclei
      display_name: Nuclei (3D)
