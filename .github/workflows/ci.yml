name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: rust:bookworm
      # The real servers run in namespaces of their own, and containers forbid io_uring by default.
      # Ganesha exports from /var/tmp, which an overlay file system can't serve.
      options: --privileged --volume /var/tmp
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
