# One image for the coordinator and for an agent. From the checkout:
#   docker build --file deploy/Dockerfile --tag fleetshift .
FROM python:3.11-slim

WORKDIR /source
COPY pyproject.toml README.md ./
COPY fleetshift fleetshift
COPY coordinator coordinator
COPY org_agent org_agent
COPY protos protos
COPY roadnet roadnet
RUN pip install --no-cache-dir . && install -d -m 1777 /cache /out

# Compiled kernels and stored baselines go here. As a volume, it spares later containers the compiling.
ENV XDG_CACHE_HOME=/cache NUMBA_CACHE_DIR=/cache/numba PYTHONUNBUFFERED=1
WORKDIR /out
USER 10001:10001
ENTRYPOINT ["fleetshift"]
CMD ["--help"]
