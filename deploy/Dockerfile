# From the top of the repository: docker build --file deploy/Dockerfile --tag apneaflow .
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/apneaflow \
    && /opt/apneaflow/bin/pip install --no-cache-dir --constraint /source/constraints.txt \
        "/source/deploy[postgres]"

FROM python:3.11-slim
COPY --from=build /opt/apneaflow /opt/apneaflow
RUN useradd --uid 10001 --create-home apneaflow \
    && install --directory --owner apneaflow --mode 700 /store
ENV PATH="/opt/apneaflow/bin:$PATH"
USER 10001
WORKDIR /home/apneaflow
VOLUME /store
EXPOSE 8000
HEALTHCHECK CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/healthz')"]
# Further flags, such as --model, follow the image's name. It does not start without the tokens.
ENTRYPOINT ["apneaflow", "serve", "--host", "0.0.0.0", "--store", "/store", "--tokens", "/run/secrets/tokens"]
