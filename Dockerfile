FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/gridloop \
    && /opt/gridloop/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --create-home --uid 10001 gridloop && install -d -o gridloop /data
COPY --from=build /opt/gridloop /opt/gridloop
ENV PATH=/opt/gridloop/bin:$PATH
USER 10001
WORKDIR /home/gridloop

# The planner and its metrics, then the EMS and its metrics.
EXPOSE 50052 9465 50051 9464

# The planner's job database.
VOLUME /data

# Health has a plain port of its own, so one check suits either service, with or without TLS.
ENV GRIDLOOP_HEALTH_LISTEN=127.0.0.1:50060
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s CMD ["python", "-c", "\
import os, sys, grpc; \
from grpc_health.v1 import health_pb2 as health, health_pb2_grpc as service; \
address = os.environ['GRIDLOOP_HEALTH_LISTEN']; \
channel = grpc.insecure_channel(address, [('grpc.enable_http_proxy', 0)]); \
reply = service.HealthStub(channel).Check(health.HealthCheckRequest(), timeout=5); \
sys.exit(reply.status != reply.SERVING)"]

# A published port cannot reach the container's loopback, which is where the services listen unless
# told otherwise. --insecure is part of the command, so that a command of your own does without it.
ENTRYPOINT ["gridloop"]
CMD ["serve", "--insecure", "--jobs", "/data/jobs.db", \
    "--listen", "0.0.0.0:50052", "--metrics", "0.0.0.0:9465", \
    "--ems-listen", "0.0.0.0:50051", "--ems-metrics", "0.0.0.0:9464"]
