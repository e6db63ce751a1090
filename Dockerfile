FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml requirements.txt README.md ./
COPY app app
COPY migrations migrations
RUN python -m venv /opt/vfh && /opt/vfh/bin/pip install --no-cache-dir --constraint requirements.txt .

FROM python:3.12-slim
COPY --from=build /opt/vfh /opt/vfh
RUN useradd --uid 10001 --home-dir /data --create-home vfh
ENV PATH=/opt/vfh/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
# Without VFH_DATABASE_URL, the SQLite file lies here.
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s \
  CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/health/ready', timeout=8)"]
CMD ["vfh", "serve", "--host", "0.0.0.0"]
