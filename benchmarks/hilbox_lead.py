"""What a hilbox's notice costs in phase accuracy, since a rule must predict that much further ahead."""

from benchmarks.phase_locking import pooled, rig
from benchmarks.recordings import eegmat


def main():
    recordings = list(eegmat())
    print("box                 bias    SD  pulses/min")
    for name, keys in (("plain", {}), ("hilbox, 15 ms", {"device": "hilbox"})):
        tables = rig(0)
        tables["outputs"]["tms"] |= keys
        bias, spread, rate = pooled(tables, recordings)
        print(f"{name:<17} {bias:>+6.1f} {spread:>5.1f} {rate:>11.1f}", flush=True)


if __name__ == "__main__":
    main()
