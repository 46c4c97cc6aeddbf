# From the project's root:  docker build -f deploy/Dockerfile -t sysrisk-dask:0.2.0 .
FROM python:3.11-slim

ENV PATH=/opt/sysrisk/venv/bin:$PATH PYTHONUNBUFFERED=1 PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /opt/sysrisk/source

# The requirements come first, so that a change to the code reuses their layer. Every new pod pulls it, so it is
# slimmed in the step that makes it. Bytecode stays: on a read-only root, each process would compile it again.
COPY deploy/requirements.txt deploy/slim.py ./
RUN python -m venv /opt/sysrisk/venv \
    && pip install --no-deps --no-compile --only-binary=:all: -r requirements.txt \
    && python slim.py

COPY pyproject.toml README.md ./
COPY sysrisk_dask sysrisk_dask
RUN pip install --no-deps --no-build-isolation . && pip check && rm -r build sysrisk_dask sysrisk_dask.egg-info

# For AVX2 and for AVX-512. A pod on any other processor compiles its own.
COPY deploy/compile_kernels.py ./
RUN python compile_kernels.py /opt/sysrisk/kernels

# Dask runs a process for each core, so BLAS must not start threads for all the node's cores in each.
ENV HOME=/tmp USER=sysrisk NUMBA_CACHE_DIR=/tmp/numba SYSRISK_KERNELS=/opt/sysrisk/kernels OPENBLAS_NUM_THREADS=1
WORKDIR /tmp
USER 10001:10001
ENTRYPOINT ["sysrisk"]
CMD ["--help"]
