# The quick checks of .ci/run. They use the tools of the active environment, so their versions are named in one place.
default_install_hook_types: [pre-commit, pre-push]
default_stages: [pre-commit]
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix .
        language: system
        pass_filenames: false
      - id: ruff-format
        name: ruff format
        entry: ruff format .
        language: system
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^svjax/
        pass_filenames: false
        stages: [pre-push]
