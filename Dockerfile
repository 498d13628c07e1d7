# docker build --tag bcidl .                              trains, on a GPU or a CPU
# docker build --tag bcidl --build-arg TORCH=cu126 .     for a driver before 580 or a V100; TORCH=cpu for no GPU
# docker build --tag bcidl-runtime --target runtime .     only runs exported decoders
# docs/clusters.md says how to run them, with Apptainer too.
FROM python:3.11-slim-bookworm AS base
ENV PATH=/opt/venv/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1
# /home/bcidl is open to all, so that `docker run --user` can take any id.
RUN python -m venv /opt/venv \
    && useradd --uid 1000 --create-home bcidl \
    && install --directory --owner bcidl /work \
    && chmod 1777 /home/bcidl
ENV HOME=/home/bcidl
COPY constraints.txt /opt/
WORKDIR /work
ENTRYPOINT ["bcidl"]

FROM base AS wheel
COPY pyproject.toml README.md LICENSE /source/
COPY bcidl /source/bcidl
COPY conf /source/conf
RUN pip wheel --no-deps --wheel-dir /wheel /source

FROM base AS runtime
RUN pip install --constraint /opt/constraints.txt numpy onnxruntime pylsl pyyaml
COPY --from=wheel /wheel /opt/wheel
RUN pip install --no-deps /opt/wheel/*.whl
USER 1000

# PyTorch's wheels bring CUDA with them, so the host needs only NVIDIA's driver. fit.compile=true needs g++.
FROM base AS train
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ git \
    && rm -rf /var/lib/apt/lists/*
# The dependencies have a layer of their own, which a change to the code leaves alone.
COPY pyproject.toml /opt/
ARG TORCH
RUN python -c "import tomllib; print(*tomllib.load(open('/opt/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > /opt/requirements.txt \
    && pip install uv \
    && uv pip install --no-cache --python /opt/venv/bin/python ${TORCH:+--torch-backend $TORCH} \
        --constraint /opt/constraints.txt --requirement /opt/requirements.txt
COPY --from=wheel /wheel /opt/wheel
RUN pip install --no-deps /opt/wheel/*.whl && pip check
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
