site_name: tnbp
site_description: Exact decoding and inference by tensor-network contraction
strict: true
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  draw.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            extensions: ["docs/site_hooks.py:FenceExamples"]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Start: [tutorial.md, choosing.md, glossary.md]
  - Decoding:
      [compare.md, problems.md, map.md, fast.md, ml.md, bp-osd.md, windows.md, devices.md, soft-channels.md]
  - Studies:
      [codes.md, distance.md, studies.md, thresholds.md, threshold-results.md, rare.md, diagnostics.md]
  - Networks: [networks.md, inference.md, orders.md]
  - Quantum outputs: [bpqm.md, polar.md, density-evolution.md]
  - Look-up: [reference.md, files.md, benchmarks.md, papers.md]
  - Developers:
      - architecture.md
      - internals-map.md
      - internals-fast.md
      - internals-ml.md
      - internals-bp.md
      - internals-networks.md
      - internals-distance.md
      - internals-studies.md
      - internals-rare.md
      - internals-quantum.md
