"""Random damage to a file, for the readers to survive."""

import os

ROUNDS = int(os.environ.get("QUEUETUNE_FUZZ_ROUNDS", "6"))
PIECES = [
    *b'"\n\r,;.:-+e[]{}= \\\x00\xff\xc3#',
    b"nan",
    b"1e999",
    b"9" * 30,
    b"true",
    b"\n\n",
    b"[]",
    b"{}",
    b'""',
]


def mutated(rng, content):
    content = bytearray(content if isinstance(content, bytes) else content.encode())
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, piece = rng.randrange(len(content) + 1), rng.choice(PIECES)
        content[at : at + rng.choice([0, 1, 3, 12, 500])] = (
            [piece] if isinstance(piece, int) else piece
        )
    return bytes(content)
