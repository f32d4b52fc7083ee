#!/bin/sh
# Runs a command with the two secrets set. One that the environment lacks is read from /secrets,
# and made there by whichever container comes first.
set -eu
folder=${DEEPEN_SECRETS_DIR:-/secrets}

secret() {
    if [ ! -s "$folder/$1" ]; then
        draft=$(mktemp "$folder/.draft.XXXXXX")
        od -An -N24 -tx1 /dev/urandom | xargs | tr -d ' ' >"$draft"
        # A link is refused where the name is taken, so containers that start together agree.
        ln "$draft" "$folder/$1" 2>/dev/null || true
        rm "$draft"
    fi
    cat "$folder/$1"
}

DEEPEN_TOKEN=${DEEPEN_TOKEN:-$(secret token)}
DEEPEN_RAY_TOKEN=${DEEPEN_RAY_TOKEN:-$(secret ray-token)}
export DEEPEN_TOKEN DEEPEN_RAY_TOKEN
exec "$@"
