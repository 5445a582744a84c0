# The hook runs the first half of `make lint`, with the ruff in .venv, so the two cannot disagree.
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: make ruff
        language: system
        pass_filenames: false
