"""`users`: lists, adds and removes the users of a service."""

from __future__ import annotations

import sys
from argparse import Namespace

from deepen import text
from service.cli import backends, output
from service.cli.status import CommandError, Exit


def manage(arguments: Namespace) -> int:
    action, name = arguments.action, arguments.name
    if (name is None) != (action == "list"):
        raise CommandError("name one user after add, renew or remove, and none after list")
    if arguments.admin and action != "add":
        raise CommandError("--admin goes with `users add`")
    with backends.Remote(arguments.url, arguments.token).connected() as client:
        if action == "list":
            users = client.users()
            rows = [
                (u.name, "administrator" if u.admin else "user", output.local_time(u.created or ""))
                for u in users
            ]
            table = text.table([("name", "role", "created"), *rows])
            output.print_json(users) if arguments.json else output.print_lines(table)
        elif action == "remove":
            client.remove_user(name)
        else:
            is_new = action == "add"
            user = client.add_user(name, arguments.admin) if is_new else client.renew_token(name)
            output.print_json(user) if arguments.json else print(user.token)
            print(f"This token of {user.name} is not shown again.", file=sys.stderr)
    return Exit.OK
