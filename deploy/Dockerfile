# From the repository's root:  docker build -t edged .
FROM python:3.11-slim-bookworm

COPY pyproject.toml constraints.txt README.md /source/
COPY edged /source/edged
RUN python -m venv /opt/edged \
    && /opt/edged/bin/pip install --no-cache-dir --prefer-binary -c /source/constraints.txt /source \
    && rm -r /source /opt/edged/bin/edged-hil
COPY deploy/start.sh /opt/edged/start.sh

ENV PATH=/opt/edged/bin:$PATH
WORKDIR /data
VOLUME /data
EXPOSE 8099
ENTRYPOINT ["/opt/edged/start.sh", "--config", "/data/site.toml", "--host", "0.0.0.0", "--port", "8099"]
