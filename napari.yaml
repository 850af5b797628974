name: napari-scopeio
display_name: ScopeIO
categories: [IO]
contributions:
  commands:
    - id: napari-scopeio.get_reader
      title: Open OBF, MSR, IMS, DBL and ARF files
      python_name: napari_scopeio._plugin.opening.reader:get_reader
    - id: napari-scopeio.write_ims
      title: Save as Imaris IMS
      python_name: napari_scopeio._plugin.saving.writers:write_ims
    - id: napari-scopeio.write_obf
      title: Save as Imspector OBF
      python_name: napari_scopeio._plugin.saving.writers:write_obf
    - id: napari-scopeio.write_dbl
      title: Save as Imspector DBL
      python_name: napari_scopeio._plugin.saving.writers:write_dbl
    - id: napari-scopeio.write_arf
      title: Save as Axon ARF
      python_name: napari_scopeio._plugin.saving.writers:write_arf
    - id: napari-scopeio.metadata_panel
      title: Acquisition metadata
      python_name: napari_scopeio._plugin.panel.widget:MetadataPanel
    - id: napari-scopeio.sample_sted
      title: Synthetic STED and confocal pair
      python_name: napari_scopeio._plugin.samples.files:sted_sample
    - id: napari-scopeio.sample_volume
      title: Synthetic multiscale volume
      python_name: napari_scopeio._plugin.samples.files:volume_sample

  readers:
    - command: napari-scopeio.get_reader
      filename_patterns: ["*.obf", "*.msr", "*.dbl", "*.ims", "*.arf"]
      accepts_directories: false

  # Writers of several layers are listed after napari's own, so none becomes the default.
  writers:
    - command: napari-scopeio.write_ims
      display_name: Imaris
      layer_types: ["image*", "labels*"]
      filename_extensions: [.ims]
    - command: napari-scopeio.write_obf
      display_name: Imspector OBF
      layer_types: ["image*", "labels*"]
      filename_extensions: [.obf]
    - command: napari-scopeio.write_dbl
      display_name: Imspector DBL
      layer_types: ["image*", "labels*"]
      filename_extensions: [.dbl]
    - command: napari-scopeio.write_arf
      display_name: Axon Raw Format
      layer_types: ["image*", "labels*"]
      filename_extensions: [.arf]

  widgets:
    - command: napari-scopeio.metadata_panel
      display_name: Acquisition metadata

  menus:
    napari/layers/metadata:
      - command: napari-scopeio.metadata_panel

  sample_data:
    - command: napari-scopeio.sample_sted
      key: sted
      display_name: Two-colour STED and confocal (synthetic OBF)
    - command: napari-scopeio.sample_volume
      key: volume
      display_name: Multiscale cell volume (synthetic IMS)
