PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# `make demo CPU=1` takes PyTorch's CPU build. On Linux the usual one brings several GB of CUDA libraries.
TORCH := torch $(if $(CPU),--no-deps --index-url https://download.pytorch.org/whl/cpu)
T1W_TEMPLATE ?= $(subst T2w,T1w,$(TEMPLATE))
MODELS ?= bundle/models
SCALE ?= 1
QUICK := checks conform evaluation labelled networks reading sides study system workflow
WORK ?= training
# The tests start many processes, which need the compiled modules.
PYTEST := OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder
RECIPE := --scale $(SCALE) $(if $(WORKERS),--workers $(WORKERS))

.PHONY: demo test quick lint weights scout archive map

demo: .venv/.core
	$(BIN)/olfbulb simulate --out demo/simulated
	$(BIN)/olfbulb segment demo/simulated/images --out demo/results

test: .venv/.dev
	$(PYTEST)

quick: .venv/.dev
	$(PYTEST) $(addprefix tests/,$(QUICK))

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -c "from importlinter.cli import lint_imports_command as lint; lint()" --no-cache --no-logo

# glibc then keeps freed memory, in huge pages, which makes the networks about a tenth quicker.
test quick weights: export GLIBC_TUNABLES ?= glibc.malloc.hugetlb=1:glibc.malloc.mmap_threshold=0x40000000:glibc.malloc.trim_threshold=0x100000000:glibc.malloc.top_pad=0x10000000
weights: .venv/.core
	$(if $(and $(HEADS),$(TEMPLATE)),,$(error give HEADS=folder of label maps and TEMPLATE=ICBM T2w template))
	$(BIN)/python -m olfbulb.training.recipes.starter "$(WORK)" --out $(MODELS)/model.pt --heads "$(HEADS)" --template "$(TEMPLATE)" $(RECIPE)
	$(BIN)/python -m olfbulb.training.recipes.starter "$(WORK)" --out $(MODELS)/starter-t1w.pt --heads "$(HEADS)" --template "$(T1W_TEMPLATE)" $(RECIPE) --contrast T1w --start $(MODELS)/model.pt

# Every set uses the scout, so a new one may move the masks of earlier sets.
scout: .venv/.core
	$(BIN)/python -m olfbulb.training.recipes.scout "$(WORK)" --out $(MODELS)/scout.pt --scale $(SCALE)

archive: .venv/.core
	$(BIN)/olfbulb weights pack --out dist

# The folder that `monai-deploy package` takes. bundle/docs/deploy.md says which release still has that command.
map:
	rm -rf build/map && mkdir -p build/map
	cp -R bundle deploy/__main__.py deploy/app.yaml build/map
	sed -e '/^#/d' -e '/^$$/,$$d' constraints.txt > build/map/requirements.txt

.venv/.core: pyproject.toml constraints.txt bundle/scripts/workflow/olfbulb_host.py
	$(PYTHON) -m venv .venv
	$(INSTALL) $(TORCH)
	$(INSTALL) --editable .
	touch $@

.venv/.dev: .venv/.core
	$(INSTALL) --editable '.[dev]'
	touch $@
