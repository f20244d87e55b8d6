"""Rebuild the shipped decoders: ``python -m mstpp.cox.decoders``."""

import argparse
from pathlib import Path

from mstpp.cox.training import train_vae


def main() -> None:
    """Train both decoders with the default settings."""
    parser = argparse.ArgumentParser(description="Rebuild the decoders that mstpp ships.")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent, help="folder to write to")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for axis in ("time", "space"):
        train_vae(axis, seed=options.seed).save(options.out / f"{axis}.npz")
        print(f"Wrote {options.out / f'{axis}.npz'}")


if __name__ == "__main__":
    main()
