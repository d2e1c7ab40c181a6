# Any image with Python 3.11 or later, with venv and pip, will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
ARG EXTRAS=metrics,mqtt
WORKDIR /src
COPY pyproject.toml README.md ./
COPY alc_proto alc_proto
RUN python3 -m venv /opt/alc && /opt/alc/bin/pip install --no-cache-dir ".[${EXTRAS}]"

FROM ${BASE_IMAGE}
COPY --from=build /opt/alc /opt/alc
ENV PATH=/opt/alc/bin:$PATH
USER 10001:10001
ENTRYPOINT ["alc"]
CMD ["--help"]
