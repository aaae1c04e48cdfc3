#!/bin/bash
# A pipeline with a misspelt command, after a complaint that does no harm.
set -e
rm old-results.csv || true
echo "Stage 1: training"
deepspeeed train.py
echo "Stage 2: evaluation"
