# POSTGRES_PASSWORD=… docker compose up
# Without VFH_OPERATOR_TOKEN, the API makes one at its first start: docker compose logs api

x-vfh: &vfh
  build: .
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    VFH_DATABASE_URL: postgresql://vfh@postgres/vfh
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    VFH_OPERATOR_TOKEN: ${VFH_OPERATOR_TOKEN:-}
    VFH_PUBLIC_URL: ${VFH_PUBLIC_URL:-}
    VFH_OUTBOUND_ALLOW: ${VFH_OUTBOUND_ALLOW:-}
    VFH_SMTP_URL: ${VFH_SMTP_URL:-}
    VFH_MAIL_FROM: ${VFH_MAIL_FROM:-}
    # A proxy on the host reaches the published port from the network's gateway.
    FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-172.30.70.1}
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: vfh
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "vfh"]
      interval: 3s
      retries: 20

  api:
    <<: *vfh
    command: ["vfh", "serve", "--host", "0.0.0.0", "--no-worker"]
    ports:
      - "127.0.0.1:8000:8000"

  worker:
    <<: *vfh
    command: ["vfh", "worker"]
    healthcheck:
      disable: true # the image's check asks the API

networks:
  default:
    ipam:
      config:
        - subnet: 172.30.70.0/24
          gateway: 172.30.70.1

volumes:
  postgres:
