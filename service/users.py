"""The users of a service, and their tokens."""

from __future__ import annotations

import hashlib
import hmac
import secrets
from typing import NamedTuple

from service.errors import Refusal
from service.storage.database import Database, storable
from service.storage.summaries import ADMINISTRATOR_NAME, timestamp


class User(NamedTuple):
    """A user. Tasks belong to the number, which a later user of the same name does not get."""

    number: int
    name: str
    admin: bool
    created: str | None = None

    def sees(self, owner: int | None) -> bool:
        """Return whether this user may see a task of that owner."""
        return self.admin or owner == self.number


# Whoever has the service's own token, or anyone if the service has none.
ADMINISTRATOR = User(0, ADMINISTRATOR_NAME, True)


class Users:
    """The users in a store, which keeps only a hash of each token.

    A token has 192 random bits, so its hash needs neither salt nor stretching.
    """

    def __init__(self, database: Database, own_token: str | None) -> None:
        self._database = database
        self._own_hash = _hash(own_token.encode(errors="replace")) if own_token else None
        columns = "token_hash, number, name, admin, created"
        rows = database.rows(f"SELECT {columns} FROM users WHERE token_hash IS NOT NULL")
        self._by_hash = {key: User(n, name, bool(a), made) for key, n, name, a, made in rows}

    def all(self) -> list[User]:
        """Return the users that have been added, oldest first."""
        return sorted(self._by_hash.values())

    def with_token(self, token: bytes) -> User | None:
        # All hashes have the same length, so the timing does not reveal the token's length.
        if hmac.compare_digest(key := _hash(token), self._own_hash or b""):
            return ADMINISTRATOR
        return self._by_hash.get(key)

    def named(self, name: str) -> User:
        """Return the user of this name, or raise a 404."""
        for user in (ADMINISTRATOR, *self._by_hash.values()):
            if user.name == name:
                return user
        raise Refusal(404, f"There is no user {name[:100]!r}")

    def owner_named(self, name: str) -> int:
        """Return the number of the latest user of this name, even a removed one, or raise a 404."""
        query = "SELECT max(number) FROM users WHERE name = ?"
        return self._database.rows(query, storable(name))[0][0] or self.named(name).number

    def add(self, name: str, admin: bool) -> tuple[User, str]:
        """Add a user, and return the user with the new token."""
        if not self._own_hash:
            reason = "Without a token, anyone may do everything here"
            raise Refusal(409, f"{reason}. To add users, start the service with --token")
        if name.casefold() in (user.name.casefold() for user in (ADMINISTRATOR, *self.all())):
            raise Refusal(409, f"There is a user {name!r} already")
        (token, key), created = _new_token(), timestamp()
        with self._database.transaction():
            query = "INSERT INTO users VALUES (NULL, ?, ?, ?, ?)"
            number = self._database.execute(query, (name, admin, created, key)).lastrowid or 0
        self._by_hash[key] = user = User(number, name, admin, created)
        return user, token

    def renew(self, user: User) -> str:
        """Give the user a new token in place of the old one, and return it."""
        token, key = _new_token()
        self._change(user, "UPDATE users SET token_hash = ?2 WHERE number = ?1", key)
        self._by_hash[key] = user
        return token

    def remove(self, user: User) -> None:
        self._change(user, "UPDATE users SET token_hash = NULL WHERE number = ?1")

    def _change(self, user: User, query: str, *values: object) -> None:
        """Change a user's row, and forget the user's token."""
        if user == ADMINISTRATOR:
            raise Refusal(409, f"{user.name!r} stands for the service's own token, set by --token")
        with self._database.transaction():
            self._database.execute(query, (user.number, *values))
        self._by_hash = {key: other for key, other in self._by_hash.items() if other != user}


def _new_token() -> tuple[str, bytes]:
    token = secrets.token_hex(24)
    return token, _hash(token.encode())


def _hash(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()
