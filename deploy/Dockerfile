# From the project's folder: docker build --file deploy/Dockerfile --tag crossfoot .
FROM python:3.12-slim
COPY pyproject.toml constraints.txt README.md /build/
COPY src /build/src
RUN pip install --no-cache-dir --constraint /build/constraints.txt /build && rm -r /build
RUN useradd --create-home --uid 1000 crossfoot
COPY deploy/prefect.yaml /home/crossfoot/
USER crossfoot
WORKDIR /home/crossfoot
ENV NUMBA_CACHE_DIR=/home/crossfoot/numba PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/crossfoot/ui
CMD ["crossfoot", "--help"]
