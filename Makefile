# Each target first sets up .venv; docs/install.md explains the variables PETSC, PYTHON and EXTRAS.

.PHONY: setup demo test lint check-install clean

setup:
	@scripts/setup

demo: setup
	.venv/bin/dynbc run demo

test: setup
	.venv/bin/python -m pytest --numprocesses 2 --dist worksteal

lint: setup
	.venv/bin/python -m ruff check .
	.venv/bin/python -m mypy

check-install: setup
	scripts/check-install

# Removes the compiled kernels. The environment and results stay.
clean:
	rm -rf build dist
	find dynbc_petsc \( -name '*.so' -o -name '*.cpp' \) -delete
