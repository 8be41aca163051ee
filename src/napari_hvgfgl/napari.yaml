name: napari-hvgfgl
display_name: HV-GFGL
visibility: public
categories: ["Image Processing", "Measurement", "Visualization", "IO"]
contributions:
  commands:
    - id: napari-hvgfgl.widget
      python_name: napari_hvgfgl.plugin.widget:HvgfglWidget
      title: Fit metabolite images
    - id: napari-hvgfgl.get_reader
      python_name: napari_hvgfgl.plugin.reader:get_reader
      title: Open imaging mass spectrometry data or a saved result
    - id: napari-hvgfgl.simulated_kidney
      python_name: napari_hvgfgl.plugin.launch:simulated_kidney
      title: Open a simulated kidney section
    - id: napari-hvgfgl.labelled_kidney
      python_name: napari_hvgfgl.plugin.launch:labelled_kidney
      title: Open a simulated kidney section after 13C labelling
    - id: napari-hvgfgl.paper_simulation
      python_name: napari_hvgfgl.plugin.launch:paper_simulation
      title: Open the paper's simulation
  widgets:
    - command: napari-hvgfgl.widget
      display_name: HV-GFGL
  readers:
    - command: napari-hvgfgl.get_reader
      accepts_directories: true
      filename_patterns:
        - "*.imzml"
        - "*.ibd"
        - "*.d"
        - "*.tsf"
        - "*.tdf"
        - "*.tsf_bin"
        - "*.tdf_bin"
        - "*.csv"
        - "*.tsv"
        - "*.txt"
        - "*.tabular"
        - "*.xlsx"
        - "*.mcd"
        - "*.tif"
        - "*.tiff"
        - "*.h5ad"
  sample_data:
    - command: napari-hvgfgl.simulated_kidney
      key: simulated-kidney
      display_name: Kidney section (simulated)
    - command: napari-hvgfgl.labelled_kidney
      key: labelled-kidney
      display_name: Kidney section after 13C labelling (simulated)
    - command: napari-hvgfgl.paper_simulation
      key: paper-simulation
      display_name: The paper's simulation, with its truth
