#!/bin/sh
# Corrections with nothing but curl.  Usage: sh curl.sh http://127.0.0.1:8000 [KEY]
set -eu
url=$1
key=${2:-}
ask() { curl --silent --show-error --fail-with-body --compressed --header "X-API-Key: $key" "$@"; echo; }

# One ray, from Brasilia
ask "$url/v1/correction?lat_deg=-15.95&lon_deg=-47.88&azimuth_deg=120&elevation_deg=35"

# Two rays, the second on L5
ask "$url/v1/correction" --header "Content-Type: application/json" --data '{"rays": [
  {"lat_deg": -15.95, "lon_deg": -47.88, "azimuth_deg": 120, "elevation_deg": 35},
  {"lat_deg": -15.95, "lon_deg": -47.88, "azimuth_deg": 300, "elevation_deg": 60, "frequency_mhz": 1176.45}]}'

# The four grid points around the city
ask "$url/v1/grid?bbox=-50,-20,-45,-15"
