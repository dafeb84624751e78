# The Python and the versions that were tested
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/ionocast && /opt/ionocast/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home ionocast && install -d -o ionocast /data
COPY --from=build /opt/ionocast /opt/ionocast
# Inside a container, loopback would be out of reach of the published port.
ENV PATH=/opt/ionocast/bin:$PATH \
    IONOCAST_DATA_DIR=/data \
    IONOCAST_SERVICE__HOST=0.0.0.0 \
    NUMBA_CACHE_DIR=/tmp/numba
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["ionocast"]
CMD ["serve"]
