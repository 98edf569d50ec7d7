# Adds a folder with a job file, a model and its data to the distmc image, as /opt/job:
#   docker build --file deploy/simulator.Dockerfile --build-arg DISTMC_IMAGE=REGISTRY/distmc:TAG \
#       --tag REGISTRY/model:TAG FOLDER
# Copy this file to add steps of your own, such as compiling a solver.

ARG DISTMC_IMAGE=distmc:0.2.0
FROM ${DISTMC_IMAGE}

USER 0
COPY . /opt/job
# A pod may run as any user, so all of them must be able to read the files.
RUN chmod -R a+rX /opt/job \
    && if [ -f /opt/job/requirements.txt ]; then \
        pip install --no-cache-dir --requirement /opt/job/requirements.txt; \
    fi
USER 10001:10001
CMD ["distmc", "run", "/opt/job/job.toml"]
