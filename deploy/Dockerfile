# One image for the service, the head and the workers. Build it from the repository's root:
#   docker build --file deploy/Dockerfile --tag deepen .
FROM python:3.11-slim-bookworm

ENV DEEPEN_CACHE_DIR=/var/cache/deepen \
    DEEPEN_DATA_DIR=/data \
    PYTHONUNBUFFERED=1

# Nothing goes into a virtual environment, since KubeRay's login shells would not find it.
COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && install --mode 755 /src/deploy/entrypoint.sh /usr/local/bin/deepen-entrypoint \
    && install --mode 755 /src/deploy/health.py /usr/local/bin/deepen-health \
    && useradd --uid 10001 --create-home deepen \
    && install --directory --owner deepen --group deepen /data /secrets /var/cache/deepen

USER 10001
WORKDIR /home/deepen
# These are the kernels that a wheel carries, so they also run on other kinds of processor.
RUN deepen compile --portable

EXPOSE 8000
ENTRYPOINT ["deepen-entrypoint"]
CMD ["deepen", "serve", "--host", "0.0.0.0"]
