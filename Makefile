# Every target makes the virtual environment that it needs.
PYTHON ?= python3
# Pinned, so that pip prefers a CPU build of this release wherever it is offered one.
TORCH ?= torch==2.13.0
WORKERS ?= --numprocesses auto --maxprocesses 4 --dist worksteal
ALL_EXTRAS = train,video,ray,datasets
PEER_EXTRAS = train,jax,torchrl,docs
QUICK = not slow and not browser

define install
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet '$(TORCH)' || $(@D)/bin/pip install --quiet torch
	$(@D)/bin/pip install --quiet $(1)
	$(if $(2),$(@D)/bin/pip install --quiet --no-deps $(2))
	touch $@
endef

.PHONY: demo test test-slow lint test-ecosystem test-batched docs benchmark results

demo: .venv/ready
	.venv/bin/python examples/demo.py

test: .venv/ready
	.venv/bin/pytest --quiet $(WORKERS) -m '$(QUICK)'

# The rest of them. The report's need Chromium and its driver.
test-slow: .venv/ready
	.venv/bin/pytest --quiet $(WORKERS) -m 'not ($(QUICK))'

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/lint-imports --no-cache
	.venv/bin/mypy

# Ray, TorchRL, Minari and rliable, and then the core on the oldest libraries we allow.
# Each file stays on one worker, so that only one Ray runs at a time.
test-ecosystem: .venv-ecosystem/ready
	.venv-ecosystem/bin/pytest --quiet $(WORKERS) --dist loadfile --override-ini addopts= \
		tests/ecosystem tests/batched/test_torchrl*.py tests/core/test_compiling.py
	.venv-ecosystem/bin/pytest --quiet $(WORKERS) -m '$(QUICK)' --ignore tests/core/test_compiling.py

# JAX, JaxMARL, TorchRL and BenchMARL.
test-batched: .venv-peers/ready
	.venv-peers/bin/pytest --quiet $(WORKERS) --override-ini addopts= tests/batched tests/project/test_docstrings.py

# The reference imports every public module, and so needs their libraries.
docs: .venv-peers/ready
	.venv-peers/bin/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

benchmark: .venv-peers/ready
	.venv-peers/bin/python benchmarks/speed.py

results: .venv/ready
	.venv/bin/python benchmarks/learners.py readme
	.venv/bin/python benchmarks/learners.py cures
	.venv/bin/python benchmarks/learners.py messages
	.venv/bin/python benchmarks/learners.py choice
	.venv/bin/python benchmarks/learners.py order
	.venv/bin/python benchmarks/learners.py bluff

.venv/ready: pyproject.toml
	$(call install,--editable '.[dev]')

# marl-eval's own pins no longer build.
.venv-ecosystem/ready: pyproject.toml tests/ecosystem/requirements.txt
	$(call install,--editable '.[$(ALL_EXTRAS)]' -r tests/ecosystem/requirements.txt,id-marl-eval==0.0.4)

# BenchMARL asks for torchvision, which only its MP4 logging needs and which would replace a CPU PyTorch.
.venv-peers/ready: pyproject.toml benchmarks/requirements.txt
	$(call install,--editable '.[$(PEER_EXTRAS)]' -r benchmarks/requirements.txt,benchmarl==1.5.2)
