name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  checks:
    name: ${{ matrix.part }}
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        part:
          [
            lint,
            tests,
            proxies,
            containers,
            package,
            soak,
            node22,
            node24,
            node26,
            libraries,
            fastify,
          ]
        include:
          # It makes namespaces, and overlay mounts that cannot lie on the container's own.
          - part: containers
            options: --privileged --volume /tmp
    # .ci/run installs Debian's packages. Without an init process, stopped servers would linger.
    container:
      image: node:20-bookworm
      options: --init ${{ matrix.options }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      # The checkout belongs to another user than the container's, and a test installs from it.
      - run: git config --global --add safe.directory '*'
      - run: .ci/run ${{ matrix.part }}
