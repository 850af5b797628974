# Zensical builds the manual from this file: `zensical serve`, or `zensical build --strict`.
site_name: napari-scopeio
site_description: Imspector, Imaris and Axon files in napari and Python, without Java
strict: true

theme:
  font: false # so that a reader's browser asks no other host
  features: [content.code.copy, navigation.sections, search.highlight]

# Zensical does not compare `nav` with the pages; tests/test_manual.py does.
validation:
  invalid_links: true
  invalid_link_anchors: true

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [scripts/mkdocs_hook.py]
            filters: ["!^_"]
            inherited_members: true
            group_by_category: false
            members_order: source
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - Start: index.md
  - How to:
      - Browse a folder: how-to/browse.md
      - how-to/sted.md
      - Measure a width: how-to/profile.md
      - how-to/lightbox.md
      - how-to/huge-ims.md
      - how-to/lifetime.md
      - how-to/minflux.md
      - how-to/imaris-objects.md
      - how-to/convert-a-folder.md
      - how-to/tiff-to-imaris.md
      - how-to/cluster-and-server.md
      - how-to/errors.md
  - Look up:
      - viewer.md
      - panel.md
      - formats.md
      - tiff-and-zarr.md
      - remote.md
      - lifetime.md
      - minflux.md
      - objects.md
      - saving.md
      - command-line.md
      - api.md
      - reference.md
      - settings.md
  - About:
      - checked.md
      - performance.md
      - limits.md
      - architecture.md
