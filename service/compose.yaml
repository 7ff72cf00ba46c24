# Traefik asks the service about each request for the application.
# Put the addresses to refuse in lists/deny.txt beside this file, then run: docker compose up
# Where Docker hides visitors behind its gateway, no list matches them: see docs/deploy/docker.md.
services:
  traefik:
    image: traefik:v3
    command:
      - --providers.docker=true
      - --providers.docker.exposedbydefault=false
      - --entrypoints.web.address=:80
    ports: ['80:80']
    volumes: ['/var/run/docker.sock:/var/run/docker.sock:ro']

  echoip:
    build: { context: .., dockerfile: service/Dockerfile }
    environment:
      ECHOIP_PRESETS: container:traefik
      ECHOIP_DENY_FILE: /lists/deny.txt
    # The folder is mounted, since a mounted file goes stale when an editor replaces it.
    volumes: ['./lists:/lists:ro']
    # Longer than ECHOIP_DRAIN_DELAY_MS and ECHOIP_DRAIN_TIMEOUT_MS together.
    stop_grace_period: 35s

  app:
    image: traefik/whoami
    labels:
      - traefik.enable=true
      - traefik.http.routers.app.rule=PathPrefix(`/`)
      - traefik.http.routers.app.middlewares=echoip
      - traefik.http.middlewares.echoip.forwardauth.address=http://echoip:8080/check
      - traefik.http.middlewares.echoip.forwardauth.trustForwardHeader=false
      - traefik.http.middlewares.echoip.forwardauth.maxResponseBodySize=65536
      - traefik.http.middlewares.echoip.forwardauth.authResponseHeaders=X-Real-IP
