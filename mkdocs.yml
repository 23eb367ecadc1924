site_name: xvariography
site_description: Variograms, product-sum models and kriging over any number of named axes, for xarray

theme:
  name: readthedocs
  navigation_depth: 2

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/notebook_pages.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false  # the keywords of **options are described one by one
              warn_missing_types: false
            extensions: [docs/parameter_types.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - tutorial.md
  - How to:
      - how-to/stations-to-grid.md
      - how-to/clouds.md
      - how-to/outages.md
      - how-to/rain.md
      - how-to/coasts.md
      - how-to/second-variable.md
      - how-to/area-means.md
      - how-to/cluster.md
      - how-to/trust.md
  - Notebooks:
      - notebooks/1_stations_to_grid.md
      - notebooks/2_ocean_cube.md
      - notebooks/3_models_and_forecast.md
      - notebooks/4_network_design.md
  - Reference:
      - conventions.md
      - input.md
      - geography.md
      - variograms.md
      - exploration.md
      - models.md
      - fitting.md
      - kriging.md
      - plan.md
      - combinations.md
      - distributions.md
      - cokriging.md
      - records.md
      - barriers.md
      - windows.md
      - transforms.md
      - simulation.md
      - networks.md
      - plots.md
      - clusters.md
      - command-line.md
      - formats.md
      - api.md
  - Background:
      - accuracy.md
      - performance.md
      - from-other-packages.md
      - from-gslib.md
      - departures.md
      - architecture.md
