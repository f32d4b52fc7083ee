#!/bin/sh
# Runs a command with the two secrets set. One that the environment lacks is read from /secrets,
# and made there by whichever container comes first.
set -eu

secret() {
    if [ ! -s "/secrets/$1" ]; then
        draft=$(mktemp /secrets/.draft.XXXXXX)
        python -c 'import secrets; print(secrets.token_hex(24))' >"$draft"
        # A link is refused where the name is taken, so containers that start together agree.
        ln "$draft" "/secrets/$1" 2>/dev/null || true
        rm "$draft"
    fi
    cat "/secrets/$1"
}

DEEPEN_TOKEN=${DEEPEN_TOKEN:-$(secret token)}
DEEPEN_RAY_TOKEN=${DEEPEN_RAY_TOKEN:-$(secret ray-token)}
export DEEPEN_TOKEN DEEPEN_RAY_TOKEN
exec "$@"
