# The quick checks of .ci/run, with the tools of the current environment: pip install ".[lint]"
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format
        language: system
        types_or: [python, jupyter]
      - id: import-linter
        name: import-linter
        entry: lint-imports
        language: system
        files: ^tailaccessor/
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^tailaccessor/
        pass_filenames: false
