#!/bin/sh
# Stands in for `module` on a machine that has none, so that a cluster's script goes on.

printf "gflow: This machine has no environment modules, so 'module %s' does nothing.\n" "$*" >&2
