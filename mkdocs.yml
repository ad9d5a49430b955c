site_name: fmgsc-link
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  anchors: warn
  omitted_files: warn
exclude_docs: |
  /*.py
  __pycache__/
hooks: [docs/site.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            members_order: source
            merge_init_into_class: true
            heading_level: 3
            filters:
              - "!^_"
              - "!^(build|compute_output_spec|symbolic_call|get_config|from_config)$"  # Keras's hooks.
              # What the package's own classes need of each other.
              - "!^(among|apply|as_interleaved|curves|few_weights|is_qam_at|kernel_table)$"
              - "!^(ledger|needs_at|needs_kernels|next_frame|outer_code|readable|remover|repeats_bits)$"
              - "!^(copies_in_frame|require|row_demapper|sent_by|state_of|with_own|holds|record|chosen|sources|settings)$"
            docstring_options: {warnings: false, returns_multiple_items: false}
nav:
  - Start:
      - index.md
      - validation.md
  - Tutorials:
      - notebooks/0-first-curve.md
      - notebooks/1-first-link.md
      - notebooks/2-grouping.md
      - notebooks/3-prediction.md
      - notebooks/4-amplifier-and-motion.md
      - notebooks/5-own-layer.md
      - notebooks/6-own-idea.md
      - notebooks/7-neural-receiver.md
      - notebooks/8-trained-constellation.md
      - notebooks/9-net-gain.md
  - Run a study:
      - scenarios.md
      - answers.md
      - results.md
  - Model a link:
      - schemes.md
      - codes.md
      - channels.md
      - channel-files.md
      - impairments.md
      - nr.md
      - transmitter.md
  - Extend it:
      - own-parts.md
      - python.md
      - architecture.md
      - contributing.md
  - Look up:
      - reference.md
      - model.md
      - api.md
      - changelog.md
  - Findings:
      - rivals.md
      - paper.md
      - speed.md
