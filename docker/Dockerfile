# Any image with Python 3.11 or later, with venv and pip, will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
ARG EXTRAS=codec,metrics,mqtt
WORKDIR /src
COPY pyproject.toml README.md ./
COPY alc_proto alc_proto
RUN python3 -m venv /opt/alc && /opt/alc/bin/pip install --no-cache-dir ".[${EXTRAS}]"
# The client and the service of compose.yaml's tunnel profile, readable whatever the checkout's umask was.
COPY docker/udp_echo.py ./
RUN install -m 0644 udp_echo.py /opt/alc/

FROM ${BASE_IMAGE}
COPY --from=build /opt/alc /opt/alc
# For a spool or a state file. A fresh volume that is mounted here takes this folder's owner.
RUN install -d -o 10001 -g 10001 -m 0750 /var/lib/alc
ENV PATH=/opt/alc/bin:$PATH
USER 10001:10001
ENTRYPOINT ["alc"]
CMD ["--help"]
