# From the repository's root: docker build --file docker/Dockerfile --tag requited .
FROM python:3.11-slim-bookworm AS install
WORKDIR /source
COPY . .
RUN python -m venv /opt/requited \
    && /opt/requited/bin/pip install --no-cache-dir --constraint constraints.txt ".[mysql,postgres,s3]"

FROM python:3.11-slim-bookworm
# implicit links the system's OpenMP. It is not pinned, because Debian withdraws superseded versions.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 requited \
    && useradd --uid 10001 --gid 10001 --create-home requited \
    && install --directory --owner 10001 --group 10001 /data
COPY --from=install /opt/requited /opt/requited
COPY --chown=10001:10001 docker/healthcheck.py /opt/healthcheck.py

# Numba compiles for the processor at hand, so its cache fills at run time. The volume keeps it over a restart.
ENV PATH=/opt/requited/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/data/kernels \
    REQUITED_CACHE=/data/cache \
    REQUITED_MODELS=/data/models \
    REQUITED_HOST=0.0.0.0

USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=10s --start-period=5m CMD ["python", "/opt/healthcheck.py"]
ENTRYPOINT ["requited"]
CMD ["serve"]
