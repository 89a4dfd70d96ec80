FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE NOTICE ./
COPY app app
COPY dosepath dosepath
COPY engine engine
COPY examples examples
COPY migrations migrations
COPY templates templates
RUN python -m venv /opt/dosepath
RUN /opt/dosepath/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.12-slim
COPY --from=build /opt/dosepath /opt/dosepath
RUN useradd --system --uid 10001 --no-create-home dosepath && install -d -o dosepath /data
# Kernels are compiled for the processor that runs them, so their cache lives with the data.
ENV PATH=/opt/dosepath/bin:$PATH DOSEPATH_DATA_DIR=/data DOSEPATH_CACHE_DIR=/data/kernels
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --start-period=5m CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/readyz', timeout=5)"]
CMD ["dosepath", "serve", "--host", "0.0.0.0"]
