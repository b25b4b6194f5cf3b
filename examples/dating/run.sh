#!/usr/bin/env bash
# The commands of docs/guides/dating.md, in order. They need `requited` with its postgres extra, and a PostgreSQL
# server that psql reaches, by PGHOST and PGUSER if need be. To run them again, drop the two databases and models/.
set -euo pipefail
cd "$(dirname "$0")"

createdb dating
createdb dating_requited
psql --quiet --dbname dating --file tables.sql

export REQUITED_CONFIG=requited.toml
export REQUITED_SOURCE=postgresql:///dating
export REQUITED_DATABASE=postgresql:///dating_requited

requited check
requited backtest --cuts 14 20
requited build

export REQUITED_READ_KEY=$(openssl rand -hex 32)
export REQUITED_WRITE_KEY=$(openssl rand -hex 32)

trap 'kill $(jobs -p); wait' EXIT
requited serve &
requited schedule --cron '0 3 * * *' &

curl --fail --silent --retry 60 --retry-delay 1 --retry-all-errors --header "Authorization: Bearer $REQUITED_READ_KEY" \
    "http://127.0.0.1:${REQUITED_PORT:-8000}/recommend/7?k=3"
echo
python app.py
