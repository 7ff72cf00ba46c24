# Build it from the root of the checkout: docker build -f service/Dockerfile -t echoip .
FROM node:24-slim AS pack
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund
RUN mkdir packed && npm pack --workspaces --include-workspace-root --pack-destination packed

FROM node:24-slim
WORKDIR /opt/echoip
COPY --from=pack /src/packed .
RUN npm install --prefix . --omit=dev --no-audit --no-fund ./*.tgz
ENV PATH=/opt/echoip/node_modules/.bin:$PATH
USER node
# Point health checks at /healthz, or at $ECHOIP_PATH_PREFIX/healthz if that is set.
EXPOSE 8080
# With no shell or npm in between, SIGTERM and SIGHUP reach the service.
ENTRYPOINT ["echoip"]
