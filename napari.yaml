name: napari-maxtree
display_name: Max-tree
categories: [Annotation, Image Processing, Measurement, Segmentation]
contributions:
  commands:
    - id: napari-maxtree.filter
      title: Filter by size, shape and contrast
      python_name: napari_maxtree.plugin.filter_widget:FilterWidget
    - id: napari-maxtree.vessels
      title: Load the vessel phantom
      python_name: napari_maxtree.plugin.samples:vessels
    - id: napari-maxtree.nuclei
      title: Load the nuclei
      python_name: napari_maxtree.plugin.samples:nuclei
  widgets:
    - command: napari-maxtree.filter
      display_name: Filter
  menus:
    napari/layers/filter:
      - command: napari-maxtree.filter
  sample_data:
    - command: napari-maxtree.vessels
      key: vessels
      display_name: Vessels among blobs (3D phantom)
    - command: napari-maxtree.nuclei
      key: nuclei
      display_name: Nuclei (3D)
