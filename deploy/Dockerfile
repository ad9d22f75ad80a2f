# From the top of the repository: docker build -f deploy/Dockerfile -t outturn:local .
FROM node:24-bookworm-slim AS build
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts \
    && npm run build \
    && npm ci --ignore-scripts --omit=dev --workspaces=false

FROM node:24-bookworm-slim
WORKDIR /opt/outturn
COPY --from=build /src/package.json /src/LICENSE /src/deploy/health-check.js ./
COPY --from=build /src/node_modules node_modules
COPY --from=build /src/dist dist
# A new volume takes this folder's owner.
RUN mkdir -p /var/lib/outturn && chown 1000:1000 /var/lib/outturn

# A container's loopback is out of everyone's reach. The gateway still demands a token or --insecure.
# With more arenas, the C library keeps freed memory apart for each thread, which raises the peak.
ENV MALLOC_ARENA_MAX=2 \
    OUTTURN_HTTP=0.0.0.0:4318 \
    OUTTURN_GRPC=0.0.0.0:4317 \
    OUTTURN_LISTEN=0.0.0.0:9201 \
    OUTTURN_ADMIN=0.0.0.0:9464 \
    OUTTURN_DATA=/var/lib/outturn
EXPOSE 4317 4318 9201 9464

# The base image's user "node". Kubernetes can check runAsNonRoot only against a number.
USER 1000:1000
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["node", "/opt/outturn/health-check.js"]
ENTRYPOINT ["node", "/opt/outturn/dist/cli/main.js"]
CMD ["gateway"]
