# From the repository's root: docker build --file deploy/container/Dockerfile --tag factord .
FROM debian:12-slim AS build
COPY deploy/install-dependencies /source/deploy/
RUN /source/deploy/install-dependencies build \
 && apt-get install --yes --no-install-recommends dpkg-dev file
COPY . /source
WORKDIR /source
RUN cmake -S . -B build -G Ninja -DFACTORD_BUILD_TESTS=OFF -DFACTORD_MPI=OFF -DFACTORD_CUDA=OFF \
 && deploy/build \
 && cpack --config build/CPackConfig.cmake

FROM debian:12-slim
COPY --from=build /source/build/packages/factord-client_*.deb \
                  /source/build/packages/factord-server_*.deb /tmp/packages/
# The user has a fixed number, by which volumes and Kubernetes know it.
RUN groupadd --gid 10001 factord \
 && useradd --uid 10001 --gid 10001 --home-dir /var/lib/factord --shell /usr/sbin/nologin factord \
 && apt-get update \
 && apt-get install --yes --no-install-recommends /tmp/packages/*.deb \
 && rm -rf /tmp/packages /var/lib/apt/lists/* \
 && install --directory --owner factord --group factord --mode 700 /var/lib/factord /run/factord

USER 10001:10001
VOLUME /var/lib/factord
ENV FACTORD_ADDRESS=unix:/run/factord/socket
HEALTHCHECK CMD ["factorctl", "status"]
ENTRYPOINT ["factord", "--listen", "unix:/run/factord/socket"]
CMD ["--store", "/var/lib/factord/store"]
