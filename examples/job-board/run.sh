#!/usr/bin/env bash
# The commands of docs/guides/job-board.md, in order. They need `requited` with its postgres extra, and a PostgreSQL
# server that psql reaches, by PGHOST and PGUSER if need be. To run them again, drop the two databases and models/.
set -euo pipefail
cd "$(dirname "$0")"

createdb board
createdb board_requited
psql --quiet --dbname board --file tables.sql

export REQUITED_CONFIG=requited.toml
export REQUITED_SOURCE=postgresql:///board
export REQUITED_DATABASE=postgresql:///board_requited

requited check
requited backtest --cuts 30 45
requited build
requited audit --by years,remote --policy live

export REQUITED_READ_KEY=$(openssl rand -hex 32)
export REQUITED_WRITE_KEY=$(openssl rand -hex 32)

trap 'kill $(jobs -p); wait' EXIT
requited serve &
requited schedule --cron '0 3 * * *' &

curl --fail --silent --retry 60 --retry-delay 1 --retry-all-errors --header "Authorization: Bearer $REQUITED_READ_KEY" \
    "http://127.0.0.1:${REQUITED_PORT:-8000}/recommend/c7?k=3"
echo
python app.py
