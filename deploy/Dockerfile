# The image for every pod of the Helm chart. Build it from the repository's root:
#   docker build --file deploy/Dockerfile --tag REGISTRY/distmc:TAG .

# Any Debian or Ubuntu image whose python3 is 3.11 or later and has the venv module.
ARG BASE_IMAGE=docker.io/library/python:3.13-slim

FROM ${BASE_IMAGE} AS build
# What the simulator imports, separated by spaces: "ciw==3.2.7 pandas".
ARG PIP_PACKAGES=""
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY distmc distmc
# The versions are the caller's to pin, and the list must split into words.
# hadolint ignore=DL3013,SC2086
RUN set -f \
    && python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir . ${PIP_PACKAGES}

FROM ${BASE_IMAGE}
# Programs that the simulator runs, separated by spaces: "ngspice".
ARG APT_PACKAGES=""
# hadolint ignore=DL3008,SC2086
RUN if [ -n "${APT_PACKAGES}" ]; then \
        apt-get update \
        && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ${APT_PACKAGES} \
        && rm -rf /var/lib/apt/lists/*; \
    fi \
    && groupadd --gid 10001 distmc \
    && useradd --no-log-init --uid 10001 --gid 10001 --home-dir /tmp --no-create-home distmc
COPY --from=build /opt/venv /opt/venv
COPY --chown=10001:10001 helm/distmc/files/example /opt/example
ENV PATH=/opt/venv/bin:${PATH}
# A number, because the kubelet cannot tell that a name is not root.
USER 10001:10001
WORKDIR /tmp
CMD ["distmc", "run", "/opt/example/job.toml"]
