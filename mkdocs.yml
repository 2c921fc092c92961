site_name: skaep
site_description: Deconvolution of overlapping auditory evoked potentials
strict: true
# Pages then open from disk, with no server.
use_directory_urls: false

theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

nav:
  - Getting started:
      - Where to start: index.md
      - tutorials/recording.md
      - tutorials/threshold.md
      - tutorials/cohort.md
      - examples.md
  - Continuous EEG:
      - Recordings: mne.md
      - sustained.md
      - Speech: speech.md
      - Estimators and sequences: estimators.md
  - Results:
      - Noise: noise.md
      - Waves and detection: waves.md
      - Single trials: single-trials.md
  - Level series: levels.md
  - Audiograms and studies: audiograms.md
  - Cohorts: cohorts.md
  - Troubleshooting and porting: troubleshooting.md
  - Reference:
      - API: api.md
      - File formats: files.md
      - Edge cases: edge-cases.md
      - Methods: methods.md
      - Validation: validation.md
      - Performance: performance.md
      - Changelog: changelog.md
      - Contributing: contributing.md

not_in_nav: /examples/
exclude_docs: |
  hooks.py
  __pycache__/
hooks:
  - docs/hooks.py

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - markdown-exec:
      ansi: false
      languages: [python]
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!^fit_recording$"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: true
            show_root_heading: true
            show_source: false
