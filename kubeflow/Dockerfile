# From the root of the checkout:
#
#   docker build -f kubeflow/Dockerfile -t fcn:0.1.0 .
#   docker build -f kubeflow/Dockerfile -t fcn:0.1.0-gpu --build-arg GPU=1 .

# Debian 13 has the glibc that the lock needs. For a GPU, CUDA comes as wheels and the driver from the node.
FROM --platform=linux/amd64 python:3.13-slim-trixie

ENV PYTHONUNBUFFERED=1 PIP_NO_CACHE_DIR=1 UV_NO_CACHE=1 TF_USE_LEGACY_KERAS=1 TF_CPP_MIN_LOG_LEVEL=2

# The lock comes first, so that a change to fcn does not install 3 GB again.
ARG GPU=
COPY fcn/stack.py requirements.txt requirements-old-glibc.txt /opt/lock/
RUN python -I /opt/lock/stack.py ${GPU:+--gpu}

COPY . /opt/source
RUN uv pip install --system --no-deps --compile-bytecode /opt/source

RUN useradd --uid 1000 --user-group --create-home fcn
USER 1000:1000
WORKDIR /home/fcn
ENTRYPOINT ["fcn"]
CMD ["--help"]
