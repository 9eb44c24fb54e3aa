# A Prefect server on PostgreSQL, and a worker. SURVEY is the folder with survey.toml, writable by uid 1000.
#
#   export SURVEY=/srv/crossfoot UI_LOGIN=user:password DATABASE_PASSWORD=letters-and-digits
#   docker compose up --build --detach
#   docker compose exec worker prefect --no-prompt deploy --all
services:
  database:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?choose a password}
    volumes: [database:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --username, prefect]
      interval: 5s

  server:
    build: &image
      context: ..
      dockerfile: deploy/Dockerfile
    command: prefect server start --host 0.0.0.0
    restart: unless-stopped
    env_file: crossfoot.env
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${DATABASE_PASSWORD}@database/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${UI_LOGIN:?choose user:password}
      PREFECT_SERVER_UI_API_URL: /api
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      database: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      start_period: 60s

  worker:
    build: *image
    command: prefect worker start --pool crossfoot --type process --install-policy never
    restart: unless-stopped
    env_file: crossfoot.env
    environment:
      PREFECT_API_URL: http://server:4200/api
      PREFECT_API_AUTH_STRING: ${UI_LOGIN}
      CROSSFOOT_SPEC: /survey/survey.toml
    volumes: ["${SURVEY:?name the folder with survey.toml}:/survey"]
    depends_on:
      server: { condition: service_healthy }

volumes:
  database:
