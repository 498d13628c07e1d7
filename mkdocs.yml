site_name: bcidl
site_description: Train, score and export EEG and EMG decoders
strict: true
use_directory_urls: false  # so that the pages open from a folder, with no server
hooks: [scripts/site_hooks.py]
extra_css: [site.css]
theme:
  name: material
  font: false  # fonts would come from the network
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
  palette: {primary: blue grey}
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
markdown_extensions: [admonition, tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true, toc_depth: 3}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {returns_named_value: false, returns_multiple_items: false}
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - Your own EMG to a running decoder: tutorial.md
      - Motor imagery: imagery.md
      - A new method in Python: new-method.md
  - How to:
      - Bring your data:
          - Describe your files: own-data.md
          - Train from Python: python.md
          - Come from braindecode, MOABB or LibEMG: coming-from.md
          - Simulate recordings: simulator.md
      - Build a decoder:
          - Choose a model: models.md
          - Use braindecode's networks: braindecode.md
          - Decode evoked responses: evoked.md
          - Decode flicker: flicker.md
          - Adapt to a new day or person: transfer.md
          - Add your own parts: extending.md
          - Run a paper's method: papers.md
      - Judge it:
          - Evaluate and tune: evaluation.md
          - Read reports and compare runs: report.md
          - Plot the physiology: analysis.md
      - Scale up:
          - Use GPUs and clusters: clusters.md
          - Log to Weights & Biases: wandb.md
      - Put it to use:
          - Deploy and stream: deployment.md
          - Steady the commands: control.md
          - Run on a microcontroller: embedded.md
      - Upgrade: upgrading.md
  - Explanations:
      - Why scores leak: leaks.md
      - When a network is worth it: networks.md
      - Accuracy and speed: results.md
      - Architecture: architecture.md
  - Reference:
      - Studies:
          - Config keys: config.md
          - Options: options.md
          - Features: features.md
          - Commands: commands.md
      - Files:
          - Formats: formats.md
          - Tables: tables.md
          - Built-in datasets: datasets.md
          - The ONNX file: onnx.md
      - Python:
          - Training and recordings: api.md
          - Models: api-models.md
          - Steps and features: api-features.md
          - Running a decoder: api-runtime.md
  - Glossary: glossary.md
