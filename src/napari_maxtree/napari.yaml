# npe2 reads only the copy inside the package. A test keeps the two the same.
name: napari-maxtree
display_name: Max-tree
visibility: public
categories: [Annotation, Image Processing, IO, Measurement, Segmentation, Visualization]
contributions:
  commands:
    - id: napari-maxtree.filter
      title: Filter by size, shape and contrast
      python_name: napari_maxtree.plugin.filtering.dock:FilterWidget
    - id: napari-maxtree.annotate
      title: Annotate with clicks and strokes
      python_name: napari_maxtree.plugin.annotating.dock:AnnotateWidget
    - id: napari-maxtree.measure
      title: Measure objects
      python_name: napari_maxtree.plugin.measuring.dock:MeasureWidget
    - id: napari-maxtree.explore
      title: Explore structures through their tree
      python_name: napari_maxtree.plugin.exploring.dock:ExploreWidget
    - id: napari-maxtree.study
      title: Work through a folder of cases
      python_name: napari_maxtree.plugin.studying.dock:StudyWidget
    - id: napari-maxtree.vessels
      title: Load the vessel phantom
      python_name: napari_maxtree.plugin.samples:vessels
    - id: napari-maxtree.nuclei
      title: Load the nuclei
      python_name: napari_maxtree.plugin.samples:nuclei
    - id: napari-maxtree.cells
      title: Load the simulated tissue
      python_name: napari_maxtree.plugin.samples:cells
    - id: napari-maxtree.slide
      title: Load the stained slide
      python_name: napari_maxtree.plugin.samples:slide
    - id: napari-maxtree.read
      title: Open with axes and calibration
      python_name: napari_maxtree.plugin.files.reader:get_reader
    - id: napari-maxtree.write_image
      title: Save an image with its calibration
      python_name: napari_maxtree.plugin.files.writer:write_image_layer
    - id: napari-maxtree.write_labels
      title: Save labels with their calibration
      python_name: napari_maxtree.plugin.files.writer:write_labels_layer
  readers:
    - command: napari-maxtree.read
      accepts_directories: true
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf8", "*.png", "*.jpg", "*.jpeg", "*.bmp", "*.nii",
        "*.nii.gz", "*.hdr", "*.hdr.gz", "*.img", "*.img.gz", "*.mgz", "*.mgh", "*.nrrd",
        "*.nhdr", "*.mhd", "*.mha", "*.raw", "*.zraw", "*.raw.gz", "*.mrc", "*.map", "*.rec",
        "*.mrcs", "*.ccp4", "*.st", "*.ali", "*.mrc.gz", "*.map.gz", "*.rec.gz", "*.mrc.bz2",
        "*.map.bz2", "*.rec.bz2", "*.npy", "*.zarr", "*.zarr.zip", "*.ozx", "*.dcm", "*.dicom",
        "*.ima", "*.lsm", "*.czi", "*.lif", "*.nd2", "*.ims", "*.h5", "*.hdf5", "*.hdf",
        "*.companion.ome"
      ]
  writers:
    - command: napari-maxtree.write_image
      display_name: calibrated image
      layer_types: [image]
      filename_extensions: [.tif, .tiff, .ome.tif, .nii.gz, .nii, .nrrd, .mrc, .ome.zarr, .zarr]
    - command: napari-maxtree.write_labels
      display_name: calibrated labels
      layer_types: [labels]
      filename_extensions: [
        .tif, .tiff, .ome.tif, .nii.gz, .nii, .seg.nrrd, .nrrd, .mrc, .ome.zarr, .zarr
      ]
    - command: napari-maxtree.write_labels
      display_name: DICOM SEG
      layer_types: [labels]
      filename_extensions: [.dcm]
    - command: napari-maxtree.write_labels
      display_name: outlines for QuPath
      layer_types: [labels]
      filename_extensions: [.geojson]
    - command: napari-maxtree.write_labels
      display_name: ROI set for ImageJ
      layer_types: [labels]
      filename_extensions: [.zip]
    - command: napari-maxtree.write_labels
      display_name: folder with a mask for each label
      layer_types: [labels]
      filename_extensions: [.masks]
  widgets:
    - command: napari-maxtree.filter
      display_name: Filter
    - command: napari-maxtree.annotate
      display_name: Annotate
    - command: napari-maxtree.measure
      display_name: Measure
    - command: napari-maxtree.explore
      display_name: Explore
    - command: napari-maxtree.study
      display_name: Study
  menus:
    napari/layers/visualize:
      - command: napari-maxtree.explore
    napari/layers/filter:
      - command: napari-maxtree.filter
    napari/layers/segment:
      - command: napari-maxtree.filter
    napari/layers/annotate:
      - command: napari-maxtree.annotate
      - command: napari-maxtree.study
    napari/layers/measure:
      - command: napari-maxtree.measure
  sample_data:
    - command: napari-maxtree.vessels
      key: vessels
      display_name: Vessels among blobs (3D phantom)
    - command: napari-maxtree.nuclei
      key: nuclei
      display_name: Nuclei (3D)
    - command: napari-maxtree.cells
      key: cells
      display_name: Membranes and nuclei (2D phantom)
    - command: napari-maxtree.slide
      key: slide
      display_name: Stained slide (2D)
