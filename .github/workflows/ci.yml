name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      # The cargo-semver-checks of tests/compatibility must know this version.
      image: rust:1.95-bookworm
      # The real servers run in namespaces of their own, and containers forbid io_uring by default.
      # Ganesha exports from /var/tmp, which an overlay file system can't serve.
      options: --privileged --volume /var/tmp
    steps:
      - uses: actions/checkout@v4
        with:
          # tests/compatibility needs the release's commit.
          fetch-depth: 0
      # The container's user doesn't own the checkout.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
