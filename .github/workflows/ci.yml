name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    # Debian, since .ci/run installs its packages, and Ubuntu's Chromium is a snap.
    container: python:3.11-bookworm
    steps:
      - uses: actions/checkout@v4
      - name: Start PostgreSQL
        run: |
          apt-get update -qq
          apt-get install -y -qq --no-install-recommends postgresql
          sed -i 's/scram-sha-256$/trust/' /etc/postgresql/*/main/pg_hba.conf
          service postgresql restart
      - run: .ci/run
