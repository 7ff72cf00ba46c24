# Build it from the root of the checkout: docker build -f service/Dockerfile -t echoip .
FROM node:24-slim AS pack
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund
RUN mkdir packed && npm pack --workspaces --include-workspace-root --pack-destination packed
WORKDIR /opt/echoip
RUN npm install --prefix . --omit=dev --no-audit --no-fund ../../src/packed/*.tgz

# A stage of its own, so that the tarballs and npm's cache stay behind.
FROM node:24-slim
WORKDIR /opt/echoip
COPY --from=pack /opt/echoip .
ENV PATH=/opt/echoip/node_modules/.bin:$PATH
USER node
HEALTHCHECK --timeout=5s --start-period=30s CMD ["node", "/opt/echoip/node_modules/fastify-client-ip-service/dist/health-check.js"]
EXPOSE 8080
# With no shell or npm in between, SIGTERM and SIGHUP reach the service.
ENTRYPOINT ["echoip"]
