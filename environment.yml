# The lock and the package, so that this cannot drift from run.py.
name: curzon-ahlborn
channels: [conda-forge]
dependencies:
  - python=3.15
  - pip
  - pip:
      - -r requirements.lock
      - -e .
