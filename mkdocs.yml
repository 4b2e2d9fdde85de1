site_name: pems-toolkit
site_description: Train, certify and run predictive emission monitoring systems
site_dir: build/site
use_directory_urls: false # so that the site can be read from a folder, with no server
exclude_docs: scripts/
watch: [README.md, notebooks, pems]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from a server that a plant's network may not reach
  navigation_depth: 2
extra_css: [manual.css]

hooks: [docs/scripts/pages.py]
plugins:
  - search

markdown_extensions:
  - tables
  - def_list
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Home: index.md
  - First steps: first-steps.md
  - Guides:
      - Plan a campaign: planning.md
      - Build a model: building.md
      - Raise availability: availability.md
      - Prepare for a stack test: rehearsal.md
      - Write the agency's papers: papers.md
      - Certify: certifying.md
      - Commission the service: deployment.md
      - See a failed audit coming: failed-audit.md
  - Building:
      - Reading plant files: reading.md
      - Roles: roles.md
      - Screening: screening.md
      - Models: models.md
      - Envelopes: envelopes.md
      - Sensor evaluation: sensors.md
      - Using Python: api.md
      - MLflow and fleets: tracking.md
  - Operating:
      - The service: service.md
      - The operator's page: operator.md
      - Explain an hour: explain.md
      - Alarms: alarms.md
      - The control system: control-system.md
      - The database: database.md
      - Averages and limits: averages.md
      - Boilers and turbines: subparts.md
      - Staying certified: qa.md
  - The rules, clause by clause:
      - PS-16: ps16.md
      - Part 75 Subpart E: part75.md
      - ECMPS: ecmps.md
      - Tests of analysers:
          - cems/README.md
          - PS-1: cems/ps1.md
          - PS-11: cems/ps11.md
          - PS-18: cems/ps18.md
          - Procedure 2: cems/procedure2.md
          - Procedure 6: cems/procedure6.md
  - Notebooks:
      - notebooks/main-job.md
      - notebooks/gas-turbine.md
      - notebooks/sensor-faults.md
      - notebooks/turbine-audits.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Settings: settings.md
      - Python: api-reference.md
      - Example files: data/README.md
      - File formats: formats.md
      - The model file: model-file.md
      - Architecture: architecture.md
