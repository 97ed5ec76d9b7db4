ARG PYTHON_IMAGE=python:3.11-slim-bookworm

FROM ${PYTHON_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY requirements.lock pyproject.toml README.md ./
COPY solvers solvers
COPY service service
# As constraints, the lock pins every version and leaves the development tools out.
RUN python -m pip install --constraint requirements.lock hatchling \
 && python -m pip wheel --no-deps --no-build-isolation --wheel-dir dist . \
 && python -m venv /opt/cellweave \
 && /opt/cellweave/bin/pip install --constraint requirements.lock dist/*.whl

FROM ${PYTHON_IMAGE}
# Without OpenMP, Numba falls back to a slower thread pool.
RUN apt-get update \
 && apt-get install --yes --no-install-recommends libgomp1 \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 10001 --user-group --create-home cellweave \
 && install --directory --owner cellweave --group cellweave --mode 0700 /data /var/cache/cellweave
COPY --from=build /opt/cellweave /opt/cellweave
ENV PATH=/opt/cellweave/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/cellweave \
    CELLWEAVE_HOST=0.0.0.0 \
    CELLWEAVE_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
# Kernels are compiled for the processor at hand. On another model, the first start compiles them again into the cache.
RUN ["cellweave", "compile"]
EXPOSE 8000
ENTRYPOINT ["cellweave"]
CMD ["serve"]
