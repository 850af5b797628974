name: napari-scopeio
display_name: ScopeIO
categories: [IO]
contributions:
  commands:
    - id: napari-scopeio.get_reader
      title: Open OBF, MSR, IMS, DBL, ARF and OME-TIFF files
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
    - id: napari-scopeio.write_ome_tif
      title: Save as OME-TIFF
      python_name: napari_scopeio._plugin.saving.writers:write_ome_tif
    - id: napari-scopeio.write_ome_zarr
      title: Save as OME-Zarr
      python_name: napari_scopeio._plugin.saving.writers:write_ome_zarr
    - id: napari-scopeio.open_folder
      title: Open a folder…
      python_name: napari_scopeio._plugin.panel.commands:open_folder
    - id: napari-scopeio.browse_folder
      title: Browse a folder
      python_name: napari_scopeio._plugin.panel.browser.widget:FolderBrowser
    - id: napari-scopeio.load_into_memory
      title: Load into memory
      python_name: napari_scopeio._plugin.panel.tools:LoadIntoMemory
    - id: napari-scopeio.copy_calibration
      title: Copy calibration
      python_name: napari_scopeio._plugin.panel.tools:CopyCalibration
    - id: napari-scopeio.cut_out
      title: Cut out…
      python_name: napari_scopeio._plugin.panel.cut_out:CutOut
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
      # The last row is for URLs with a query, such as signed links.
      filename_patterns:
        ["*.obf", "*.msr", "*.dbl", "*.ims", "*.arf", "*.ome.tif", "*.ome.tiff",
         "*://*.obf[?]*", "*://*.msr[?]*", "*://*.dbl[?]*", "*://*.ims[?]*", "*://*.arf[?]*"]
      accepts_directories: false

  # napari proposes the writer that takes the fewest layer types. Ours take all, so that they stay
  # on offer and come last. Only OME-TIFF is ranked for several images, ahead of napari's SVG.
  # For layers of our own files, `_plugin/saving/dialog.py` makes the order.
  writers:
    - command: napari-scopeio.write_ims
      display_name: Imaris
      layer_types: &all [image*, labels*, points*, tracks*, surface*, vectors*, shapes*]
      filename_extensions: [.ims]
    - command: napari-scopeio.write_obf
      display_name: Imspector OBF
      layer_types: *all
      filename_extensions: [.obf]
    # A plain .tif is not listed, so that `layers.save("x.tif")` still goes to napari's own writer.
    - command: napari-scopeio.write_ome_tif
      display_name: OME-TIFF
      layer_types: [image*, labels*]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-scopeio.write_ome_tif
      display_name: OME-TIFF
      layer_types: [image*, labels*, points*, tracks*, surface*, vectors*, shapes+]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-scopeio.write_ome_tif
      display_name: OME-TIFF
      layer_types: [image*, labels*, points+, tracks*, surface*, vectors*]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-scopeio.write_ome_zarr
      display_name: OME-Zarr
      layer_types: *all
      filename_extensions: [.ome.zarr]
    - command: napari-scopeio.write_dbl
      display_name: Imspector DBL
      layer_types: *all
      filename_extensions: [.dbl]
    - command: napari-scopeio.write_arf
      display_name: Axon Raw Format
      layer_types: *all
      filename_extensions: [.arf]

  widgets:
    - command: napari-scopeio.metadata_panel
      display_name: Acquisition metadata
    - command: napari-scopeio.load_into_memory
      display_name: Load into memory
    - command: napari-scopeio.copy_calibration
      display_name: Copy calibration
    - command: napari-scopeio.cut_out
      display_name: Cut out…
    - command: napari-scopeio.browse_folder
      display_name: Browse a folder

  menus:
    napari/file/io_utilities:
      - command: napari-scopeio.browse_folder
      - command: napari-scopeio.open_folder
    napari/layers/data:
      - command: napari-scopeio.cut_out
      - command: napari-scopeio.load_into_memory
    napari/layers/metadata:
      - command: napari-scopeio.metadata_panel
      - command: napari-scopeio.copy_calibration

  sample_data:
    - command: napari-scopeio.sample_sted
      key: sted
      display_name: Two-colour STED and confocal (synthetic OBF)
    - command: napari-scopeio.sample_volume
      key: volume
      display_name: Multiscale cell volume (synthetic IMS)
